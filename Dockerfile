FROM python:3.13.7-slim-bookworm AS build
RUN python -m venv /opt/epiwave
ENV PATH=/opt/epiwave/bin:$PATH
WORKDIR /source
# Dependencies first, so that a change to the code does not install them again.
COPY pyproject.toml constraints.txt ./
RUN python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
print(*p['dependencies'], *p['optional-dependencies']['s3'], sep='\n')" > requirements.txt \
    && pip install --no-cache-dir --constraint constraints.txt --requirement requirements.txt
COPY . .
RUN pip install --no-cache-dir --no-deps .

FROM python:3.13.7-slim-bookworm
RUN useradd --uid 10001 --create-home epiwave && install -d -o epiwave /data
COPY --from=build /opt/epiwave /opt/epiwave
ENV PATH=/opt/epiwave/bin:$PATH \
    EPIWAVE_HOST=0.0.0.0 \
    EPIWAVE_PORT=8000 \
    EPIWAVE_DATA_DIR=/data \
    EPIWAVE_CACHE_DIR=/data/cache
USER 10001
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=5s --start-period=60s CMD ["python", "-c", \
    "import http.client as h, os; c = h.HTTPConnection('127.0.0.1', int(os.environ['EPIWAVE_PORT'])); c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["epiwave"]
CMD ["serve"]
