"""Every plot at a journal's column width, in a style of the user's own."""

import io
import pickle

import numpy as np
import pytest

import pybayesrr as rr
from pybayesrr import plot
from pybayesrr.plot._grid import cells

plt = pytest.importorskip("matplotlib.pyplot")
to_hex = pytest.importorskip("matplotlib.colors").to_hex

MODEL = rr.Model(rr.Trap("Rb87", depth="1 mK", waist="1 um"), loading=rr.SingleAtom())
TIMES = np.resize([0, 8e-6, 16e-6, 30e-6], 200)
RECORD = rr.Record(TIMES[:4], [97, 80, 50, 21], 100)  # hot enough for a flag
CAMERA = rr.PhotonCalibration(0, 100, (10, 10), (0.5, 0.5))
COUNTS = np.random.default_rng(0).normal(100 * (np.arange(200) % 2), 10, (8, 3, 200)).T
COLUMN = {"figure.figsize": (3.4, 2.6), "axes.prop_cycle": "cycler(color=['#ffcc00', '#00ddcc'])"}


def array(*shape):
    kept = 0.95 * MODEL.fraction(np.linspace(20e-6, 40e-6, shape[1]), TIMES[:, None, None])
    atoms = np.random.default_rng(0).binomial(1, kept, (len(TIMES), *shape))
    return rr.series(MODEL, {"time": TIMES, "atoms": atoms, "trials": 1 + 0 * atoms}, by="site")


def settings():
    detuning, power, time = np.reshape(
        np.meshgrid(range(-60, 0, 10), [0.2, 0.4], TIMES[:3]), (3, -1)
    )
    atoms = np.rint(290 * MODEL.fraction(1e-6 * (15 + (detuning + 30) ** 2 / 30), time))
    table = {"detuning_MHz": detuning, "power_mW": power, "time": time, "atoms": atoms}
    return rr.series(MODEL, table, by=["detuning_MHz", "power_mW"], trials=300)


PLOTS = {
    "fit": lambda: plot.fit(MODEL, RECORD),
    "posterior": lambda: plot.posterior(rr.estimate(MODEL, RECORD)),
    "histogram": lambda: plot.photons(CAMERA, COUNTS),
    "histograms": lambda: plot.photons([CAMERA] * 24, COUNTS),
    "rows of shades": lambda: plot.photons([CAMERA] * 48, np.tile(COUNTS, 2)),
    "series": lambda: plot.series(settings()),
    "curves": lambda: plot.curves(array(4, 6)),
    "map": lambda: plot.sites(array(4, 6)),
    "map of settings": lambda: plot.sites(settings()),
}


@pytest.fixture(autouse=True)
def column():
    plt.switch_backend("agg")
    with plt.style.context(["dark_background", COLUMN]):
        yield
    plt.close("all")


@pytest.mark.parametrize("name", PLOTS)
def test_nothing_is_cut_off_or_hidden_and_the_colours_are_the_styles(name):
    ax = PLOTS[name]()
    ax.set_title(ax.get_title() or "The user's own")
    ax.figure.draw_without_rendering()
    (width, height), whole = ax.figure.get_size_inches(), ax.figure.get_tightbbox()
    assert width == 3.4
    assert min(whole.x0, whole.y0, width - whole.x1, height - whole.y1) >= 0
    assert min(ax.bbox.size) > ax.figure.dpi  # an inch
    boxes = [each.get_window_extent() for each in (ax.title, ax.get_legend(), *ax.texts) if each]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    if legend := ax.get_legend():
        assert legend.get_window_extent().y0 >= ax.bbox.y1
        assert not any("flag:" in text.get_text() for text in legend.get_texts())
    colours = {to_hex(line.get_color()) for line in ax.lines if line.get_color() != "none"}
    assert colours <= {"#ffcc00", "#ffffff", to_hex("0.55")}
    assert all(to_hex(text.get_color()) == "#ffffff" for text in ax.texts) or "map" in name


def test_a_figure_with_no_layout_engine_has_room_for_the_legend_and_the_colour_bar():
    for draw in (
        lambda ax: plot.fit(MODEL, RECORD, ax=ax),
        lambda ax: plot.sites(settings(), ax=ax),
    ):
        figure, ax = plt.subplots(figsize=(5, 3.5))
        draw(ax)
        figure.savefig(io.BytesIO(), format="pdf")
        assert np.all(figure.get_tightbbox().max <= (5, 3.5))
        assert pickle.loads(pickle.dumps(figure)).axes


@pytest.mark.parametrize("shape", [(6, 4), (3, 8)])
def test_panels_lie_as_the_sites_do(shape):
    for ax in plot.curves(array(*shape)), plot.photons([CAMERA] * 24, COUNTS.reshape(-1, *shape)):
        x, y = np.transpose([text.get_position() for text in ax.texts])
        assert (len(set(y)), len(set(x))) == shape


def test_sites_without_rows_fill_a_rectangle():
    ring, chain = np.c_[np.sin(np.arange(24)), np.cos(np.arange(24))], np.c_[np.zeros(24), :24]
    for positions in (None, ring, chain):
        assert cells(24, positions).tolist() == np.indices((4, 6)).reshape(2, -1).T.tolist()


def test_a_map_of_unlike_settings_is_no_sliver_and_its_colour_bar_is_as_high():
    ax = plot.sites(settings())
    ax.figure.draw_without_rendering()
    assert 1 / 2 < ax.bbox.width / ax.bbox.height < 2
    assert not ax.yaxis_inverted()
    assert ax.collections[0].colorbar.ax.bbox.height == pytest.approx(ax.bbox.height)


def test_a_map_from_frames_is_in_pixels():
    kept = np.random.default_rng(0).random((200, 2)) < 0.95 * MODEL.fraction(30e-6, TIMES)[:, None]
    y, x = np.indices((12, 20))[..., None]
    spots = 60 * np.exp(-((y - 5) ** 2 + (x - [5, 13]) ** 2) / 2.5)
    frames = np.random.default_rng(0).poisson(40 + np.einsum("yxk,sk->syx", spots, kept))
    ax = plot.sites(rr.series(MODEL, {"time": TIMES, "frames": frames}, by="site"))
    assert (ax.get_xlabel(), plot.sites(array(2, 2)).get_xlabel()) == ("Column (pixels)", "Column")
