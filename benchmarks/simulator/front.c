/* sir-endemic-scaled on a square with no-flux walls, by hand: the same stencil, the same ten-stage
   method and the same error estimate as epiwave, with each stage fused into one loop. */
#include <math.h>
#include <stdlib.h>
#include <string.h>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

enum { N = 512, GHOSTS = 4, PITCH = N + 2 * GHOSTS, PLANE = PITCH * PITCH + 72, STATE = 3 * PLANE };
#define INLINE static inline __attribute__((always_inline))
#define EACH_CELL(i)                                \
    for (int row = GHOSTS; row < N + GHOSTS; row++) \
        _Pragma("GCC ivdep") for (long i = row * PITCH + GHOSTS; i < row * PITCH + GHOSTS + N; i++)

static double per_area;

static void mirror(double *state) {
    for (double *u = state; u < state + 2 * PLANE; u += PLANE) {
        for (double *row = u + GHOSTS * PITCH; row < u + (N + GHOSTS) * PITCH; row += PITCH)
            for (int g = 0; g < GHOSTS; g++) {
                row[GHOSTS - 1 - g] = row[GHOSTS + g];
                row[N + GHOSTS + g] = row[N + GHOSTS - 1 - g];
            }
        for (int g = 0; g < GHOSTS; g++) {
            memcpy(u + (GHOSTS - 1 - g) * PITCH, u + (GHOSTS + g) * PITCH, 8 * PITCH);
            memcpy(u + (N + GHOSTS + g) * PITCH, u + (N + GHOSTS - 1 - g) * PITCH, 8 * PITCH);
        }
    }
}

INLINE double ring(const double *u, int n) {
    return u[n] + u[-n] + u[n * PITCH] + u[-n * PITCH] - 4 * u[0];
}

INLINE double lap(const double *u) {
    return 8. / 5 * ring(u, 1) - 1. / 5 * ring(u, 2) + 8. / 315 * ring(u, 3) - 1. / 560 * ring(u, 4);
}

INLINE double positive(double a) { return a > 0 ? a : 0; }
INLINE double larger(double a, double b) { return a > b ? a : b; }

/* Runs BODY for each variable of cell i, with its index j and its rate f. */
#define WITH_RATES(s, i, BODY)                                                   \
    {                                                                            \
        double u = positive(s[i]), v = positive(s[i + PLANE]);                   \
        double w = positive(s[i + 2 * PLANE]);                                   \
        double rates[3] = {0.1 * (1 - u) - 3 * u * v + area * lap(s + i),        \
                           (3 * u - 1) * v + area * lap(s + i + PLANE),          \
                           0.9 * v - 0.1 * w};                                   \
        _Pragma("GCC unroll 3") for (int k = 0; k < 3; k++) {                    \
            long j = i + k * PLANE;                                              \
            double f = rates[k];                                                 \
            BODY;                                                                \
        }                                                                        \
    }

static void euler(double *from, double *to, double h) {
    const double area = per_area;
    mirror(from);
    EACH_CELL(i) WITH_RATES(from, i, to[j] = from[j] + h * f)
}

/* Takes `steps` equal steps, leaves the result in `cells`, and gives the largest error estimate. */
double integrate(double *cells, double spacing, double t_end, int steps) {
#if defined(__x86_64__)
    unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    const double area = per_area = 1 / (spacing * spacing), h = t_end / steps;
    double *memory = calloc(7 * STATE + 16, 8);
    double *start = memory + (-(size_t)(memory + GHOSTS) / 8) % 8, *slope = start + STATE;
    double *end = slope + STATE, *end_slope = end + STATE, *spare = end_slope + STATE;
    double *third = spare + STATE, *fifth = third + STATE, worst = 0;
    for (int row = 0; row < 3 * N; row++)
        memcpy(start + row / N * PLANE + (row % N + GHOSTS) * PITCH + GHOSTS, cells + row * N, 8 * N);
    mirror(start);
    EACH_CELL(i) WITH_RATES(start, i, slope[j] = f)
    for (int step = 0; step < steps; step++) {
#pragma GCC ivdep
        for (long j = 0; j < STATE; j++) spare[j] = start[j] + h / 6 * slope[j];
        euler(spare, end, h / 6);
        euler(end, third, h / 6);
        euler(third, end, h / 6);
        mirror(end);
        EACH_CELL(i) WITH_RATES(end, i, fifth[j] = end[j] + h / 6 * f;
                                spare[j] = start[j] + 0.4 * (fifth[j] - start[j]))
        for (int pair = 0; pair < 2; pair++) {
            euler(spare, end, h / 6);
            euler(end, spare, h / 6);
        }
        mirror(spare);
        EACH_CELL(i) WITH_RATES(spare, i, end[j] = start[j] + 0.36 * (fifth[j] - start[j]) +
                                                   0.6 * (spare[j] + h / 6 * f - start[j]))
        mirror(end);
        double errors[PITCH] = {0};
        EACH_CELL(i) WITH_RATES(end, i, end_slope[j] = f;
            double error = 288 * (third[j] - start[j]) - 86.4 * (fifth[j] - start[j]) -
                           32 * (end[j] - start[j]) + h * (16 * f - 56 * slope[j]);
            double *kept = errors + i - row * PITCH;
            *kept = larger(*kept, fabs(error) / (larger(fabs(start[j]), fabs(end[j])) + 1e-4)))
        for (int column = 0; column < PITCH; column++) worst = larger(worst, errors[column] / 384);
        double *swap = start;
        start = end, end = swap;
        swap = slope;
        slope = end_slope, end_slope = swap;
    }
    for (int row = 0; row < 3 * N; row++)
        memcpy(cells + row * N, start + row / N * PLANE + (row % N + GHOSTS) * PITCH + GHOSTS, 8 * N);
    free(memory);
#if defined(__x86_64__)
    _mm_setcsr(mode);
#endif
    return worst;
}
