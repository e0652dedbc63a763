"""From a stored result and the options of a request to a picture."""

from schemas.plot import PlotOptions
from service.plots.animation import animate
from service.plots.canvas import render
from service.plots.run import Run
from service.plots.simulation import draw_simulation
from service.plots.sweep import draw_sweep
from service.plots.waves import draw_front, draw_wavetrain
from solver.errors import InputError
from workers.store.reading import ResultFile


def plot_job(result: ResultFile, options: PlotOptions) -> bytes:
    if result.kind == "simulation":
        run = Run(result, options)
        return (
            animate(run)
            if options.format == "gif"
            else render(draw_simulation(run), options.format)
        )
    if options.format == "gif":
        raise InputError("Only a simulation can be an animation; ask for png or svg.", "format")
    draw = {"front": draw_front, "wavetrain": draw_wavetrain, "sweep": draw_sweep}[result.kind]
    return render(draw(result, options), options.format)
