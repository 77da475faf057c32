"""One film, written as each tracker exports it, gives back the cells that it was made from."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import mckendrick as mk

pytestmark = pytest.mark.filterwarnings("error")
LAST_FRAME = 30


def make_film():
    """Cells with their first and last frames. The founders are 2, 3 and 4, and a daughter's id follows her sister's."""
    rng = np.random.default_rng(1)
    waiting = [(0, 0, root) for root in (2, 3, 4)]
    cells = []
    for number, (parent, first, root) in enumerate(waiting, 2):
        last = min(first + int(rng.integers(6, 13)), LAST_FRAME)
        cells.append((number, parent, first, last, root))
        if last < LAST_FRAME:
            waiting += [(number, last + 1, root)] * 2
    return pd.DataFrame(cells, columns=["cell", "parent", "first", "last", "root"])


def make_spots():
    """A row for each cell in each frame, in the order of frames, with the spot before it."""
    spots = CELLS.assign(frame=[range(a, b + 1) for a, b in zip(CELLS["first"], CELLS["last"], strict=True)])
    spots = spots.explode("frame").astype(int).sort_values(["frame", "cell"], ignore_index=True)
    spots["spot"] = spots.index + 1000
    spots["number"] = spots.groupby("frame").cumcount() + 1
    earlier = spots.parent.where(spots.frame == spots["first"], spots.cell)
    before = spots.set_index(["cell", "frame"]).reindex(list(zip(earlier, spots.frame - 1, strict=True)))
    return spots.assign(before=before.spot.to_numpy(), number_before=before.number.fillna(0).to_numpy(int))


CELLS = make_film()
SPOTS = S = make_spots()
EXPECTED = Counter(
    (cell.last + 1 - cell.first, "divided") if cell.last < LAST_FRAME else (cell.last - cell.first, "censored")
    for cell in CELLS.itertuples()
    if cell.parent and cell.first < LAST_FRAME
)


def lives(source, **options):
    cells = mk.read_lifetimes(source, **options)
    return Counter(zip(cells.duration, cells.fate, strict=True))


def table(**columns):
    return pd.DataFrame(columns)


def ilastik():
    tracked = table(frame=S.frame, labelimageId=S.number, trackId=S.cell, lineageId=S.root)
    tracked["parentTrackId"] = S.parent.where(S.frame == S["first"], 0)
    debris = table(frame=[0, 0, 1, 1], labelimageId=99, trackId=-1, lineageId=-1, parentTrackId=0)
    return pd.concat([tracked, debris])


def kept_ids():
    """The first of two sisters goes on under her mother's id."""
    name, mother = {0: 0}, {}
    for cell in CELLS.itertuples():
        keeps = cell.parent and cell.cell % 2
        name[cell.cell] = name[cell.parent] if keeps else cell.cell
        mother.setdefault(name[cell.cell], name[cell.parent])
    return S.assign(cell=S.cell.map(name), parent=S.cell.map(name).map(mother))


def budding():
    spots = kept_ids()
    is_bud = (spots.parent > 0) & (spots.frame < spots.groupby("cell").frame.transform("min") + 3)
    relationship = np.where(is_bud, "bud", "mother")
    return table(
        frame_i=S.frame, Cell_ID=spots.cell, relative_ID=spots.parent.where(is_bud, 2), relationship=relationship
    )


def broken_tracks():
    """Every long track is cut in two, with a frame missing between the pieces."""
    is_long = CELLS["last"] - CELLS["first"] > 10
    heads = CELLS[is_long].assign(cell=CELLS.cell + 500, last=CELLS["first"] + 2)
    tails = CELLS[is_long].assign(parent=CELLS.cell + 500, first=CELLS["first"] + 4)
    return pd.concat([heads, tails, CELLS[~is_long]])[["cell", "first", "last", "parent"]]


def with_fates():
    return table(frame=S.frame, cell_ID=S.cell, parent_ID=S.parent, type_of_end=np.where(S["last"] < 30, "div", "eod"))


def with_daughters():
    first = S.cell.map(CELLS.groupby("parent").cell.min())
    return table(frame=S.frame, cell=S.cell, daughter1=first, daughter2=first + 1)


def ilastik_with(**columns):
    return table(frame=S.frame, trackId=S.cell, parentTrackId=S.parent, **columns)


EXPORTS = {
    "ilastik": ilastik,
    "older ilastik": lambda: ilastik().replace({"trackId": {-1: 1}}),
    "btrack": lambda: table(ID=S.cell, t=S.frame, x=1.5, parent=S.parent.where(S.parent > 0, S.cell), root=S.root),
    "ultrack": lambda: table(track_id=S.cell, t=S.frame, id=S.spot, parent_track_id=S.parent, parent_id=S.before),
    "labels given afresh": lambda: table(frame=S.frame, label=S.number, cell_id=S.cell, mother=S.parent),
    "Cell-ACDC": lambda: table(frame_i=S.frame, Cell_ID=S.cell, parent_ID_tree=S.parent.replace(0, -1), is_cell_dead=0),
    "MoMA": with_fates,
    "unknown names": lambda: table(time=S.frame, cell_trajectory_id=S.cell, mother_cell=S.parent, experiment_id=1),
    "with a running age": lambda: table(frame=S.frame, cell=S.cell, parent=S.parent, lifetime=S.frame - S["first"]),
    "shuffled, with names": lambda: (
        table(Frame=S.frame, Cell="c" + S.cell.astype(str), Mother="c" + S.parent.astype(str))
        .replace("c0", None)
        .sample(frac=1, random_state=1)
    ),
    "spots": lambda: table(id=S.spot, parent_id=S.before, frame=S.frame),
    "spots in trees": lambda: table(id=S.spot, track_id=S.root, parent_id=S.before, t=S.frame),
    "CellProfiler": lambda: table(
        ImageNumber=S.frame + 1,
        ObjectNumber=S.number,
        TrackObjects_Label_50=S.root,
        TrackObjects_ParentImageNumber_50=S.frame,
        TrackObjects_ParentObjectNumber_50=S.number_before,
    ),
    "CellProfiler, with a frame that is always 0": lambda: EXPORTS["CellProfiler"]().assign(Metadata_Frame=0),
    "CellProfiler's database": lambda: EXPORTS["CellProfiler"]().rename(
        columns={"ObjectNumber": "Nuclei_Number_Object_Number"}
    ),
    "spots beside their tracks": lambda: table(t=S.frame, id=S.spot - 999, parent_id=S.before - 999, track_id=S.cell),
    "parents from the frame before": lambda: table(frame=S.frame, label=S.number, parent=S.number_before),
    "the same, beside tracks": lambda: table(
        frame=S.frame, track_id=S.cell, label=S.number, parent_label=S.number_before
    ),
    "daughters, not parents": with_daughters,
    "with each track's span": lambda: ilastik_with(duration=S["last"] - S["first"]),
    "with each track's number of frames": lambda: ilastik_with(lifetime=S["last"] - S["first"] + 1),
    "tracks under the Challenge's letters": lambda: broken_tracks().set_axis(list("LBEP"), axis=1),
    "tracks under names": lambda: broken_tracks().set_axis(["track", "start", "end", "parent"], axis=1),
}


@pytest.mark.parametrize("export", EXPORTS)
def test_exports(export, tmp_path):
    EXPORTS[export]().to_csv(tmp_path / "export.csv", index=False)
    assert lives(tmp_path / "export.csv") == EXPECTED
    assert lives(EXPORTS[export]().rename(columns=str.upper)) == EXPECTED
    assert sum(mk.read_lifetimes(tmp_path / "export.csv").attrs["report"].values()) == len(EXPORTS[export]())


@pytest.mark.parametrize("form", [bool, int, float])
def test_cells_that_were_excluded_in_cell_acdc_are_left_out_and_counted(form, tmp_path):
    film = EXPORTS["Cell-ACDC"]().assign(is_cell_excluded=False)
    debris = table(frame_i=[2, 3], Cell_ID=999, parent_ID_tree=-1, is_cell_dead=0, is_cell_excluded=True)
    pd.concat([film, debris]).astype({"is_cell_excluded": form}).to_csv(tmp_path / "export.csv", index=False)
    assert lives(tmp_path / "export.csv") == EXPECTED
    assert mk.read_lifetimes(tmp_path / "export.csv").attrs["report"]["marked as excluded"] == 2
    report = mk.read_lifetimes(tmp_path / "export.csv", ignore="is_cell_excluded").attrs["report"]
    assert "marked as excluded" not in report
    assert sum(report.values()) == len(film) + 2


@pytest.mark.parametrize("export", [lambda: kept_ids()[["frame", "cell", "parent"]], budding])
def test_mothers_that_keep_their_ids(export, advice):
    assert advice(export()) == [{"mother_keeps_id": True}]
    assert lives(export(), mother_keeps_id=True) == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("title", "separator", "end"),
    [
        ("", " ", "\n"),
        ("", "\t", "\r\n"),
        ("Film 3 of May\n", ";", "\r"),
        ("Tracks\n\n", " ", "\n"),
        ("# a\n", ",", "\n"),
    ],
)
def test_the_challenges_four_columns_as_people_save_them(tmp_path, title, separator, end, encoding):
    text = title + broken_tracks().to_csv(sep=separator, header=False, index=False, lineterminator="\n")
    (tmp_path / "res_track.txt").write_bytes(text.replace("\n", end).encode(encoding))
    assert lives(tmp_path / "res_track.txt") == EXPECTED


@pytest.fixture
def trackmate(tmp_path):
    """Its two files, with their three rows of names and one of units. Every seventh edge points back in time."""
    spots = table(a=S.spot, b=S.root, c=S.frame * 2.5, d=S.frame).to_csv(header=False, index=False)
    names = "ID,TRACK_ID,POSITION_T,FRAME\nSpot ID,Track ID,T,Frame\nSpot ID,Track ID,T,Frame\n,,(min),\n"
    (tmp_path / "spots.csv").write_text(names + spots)
    pairs = S[["before", "spot"]].dropna().to_numpy(int, copy=True)
    pairs[::7] = pairs[::7, ::-1]
    names = (
        "TRACK_ID,SPOT_SOURCE_ID,SPOT_TARGET_ID\nTrack ID,Source spot ID,Target spot ID\nTrack ID,Source ID,Target ID\n"
    )
    (tmp_path / "edges.csv").write_text(names + "".join(f"0,{source},{target}\n" for source, target in pairs))
    return [tmp_path / "spots.csv", tmp_path / "edges.csv"]


def test_trackmate_gives_its_own_times_unless_the_interval_is_stated(trackmate):
    assert lives(trackmate[::-1], frame_interval=1) == EXPECTED
    cells = mk.read_lifetimes(trackmate)
    assert (Counter(zip(cells.duration / 2.5, cells.fate, strict=True)), cells.attrs["time_unit"]) == (EXPECTED, "min")
    assert mk.growth_rate(mk.fit(trackmate)).value == mk.growth_rate(mk.fit(cells)).value


def test_each_file_can_have_its_own_form(trackmate):
    trackmate[1].write_bytes(trackmate[1].read_text().replace(",", ";").encode("utf-16-be"))
    assert lives(trackmate, frame_interval=1, encoding=["ascii", "utf-16-be"], header=[1, None]) == EXPECTED


def test_half_an_export_asks_for_the_rest(trackmate):
    for alone in trackmate:
        with pytest.raises(mk.ModelError, match="spots and of edges together"):
            mk.read_lifetimes(alone)
    trackmate[1].write_text("SPOT_SOURCE_ID,SPOT_TARGET_ID\n1,2\n")
    with pytest.raises(mk.ModelError, match="is no spot of"):
        mk.read_lifetimes(trackmate)


def test_frames_become_times():
    cells = mk.read_lifetimes(ilastik(), frame_interval=0.5, time_unit="h")
    assert Counter(zip(2 * cells.duration, cells.fate, strict=True)) == EXPECTED
    assert (cells.end - cells.birth).tolist() == cells.duration.tolist()


def test_a_span_in_other_units_is_said_to_be_a_frame_short():
    frames = ilastik_with(duration_h=(S["last"] - S["first"]) / 4)
    with pytest.warns(UserWarning) as caught:
        mk.read_lifetimes(frames)
    assert 'layout="frames", frame_interval=0.25.' in str(caught[0].message)
    in_hours = lives(frames, layout="frames", frame_interval=0.25)
    assert Counter((4 * hours, fate) for hours, fate in in_hours.elements()) == EXPECTED


def test_a_unit_that_contradicts_the_table_warns_that_nothing_is_converted(trackmate):
    with pytest.warns(UserWarning, match='in "min". They are labelled "hours", not converted'):
        mk.read_lifetimes(trackmate, time_unit="hours")
    with pytest.warns(UserWarning, match="frame_interval="):
        mk.read_lifetimes(ilastik(), time_unit="min")
    assert mk.read_lifetimes(trackmate, time_unit="minutes").attrs["time_unit"] == "minutes"


def test_several_films(advice):
    film = ilastik()
    twice = EXPECTED + EXPECTED
    assert lives([film, film]) == twice
    assert mk.read_lifetimes([film, film]).lineage.nunique() == 6
    assert lives(pd.concat([film.assign(well="A"), film.assign(well="B", frame=film.frame + 3)])) == twice
    slides = pd.concat([film.assign(slide="A"), film.assign(slide="B")])
    assert lives(slides, **advice(slides)[0]) == twice


def test_films_that_follow_each_other_end_apart():
    film = ilastik()
    later = film.assign(well="B", frame=film.frame + 100)
    assert lives(pd.concat([film.assign(well="A"), later]), early_ends="died") == EXPECTED + EXPECTED


def test_a_dead_cell_ends_where_it_is_first_marked(saved, advice):
    rows = ["0,1,0,0", *(f"{t},2,1,{int(t > 2)}" for t in range(1, 6)), *(f"{t},3,1,0" for t in range(1, 6))]
    path = saved(" / ".join(["frame,cell,parent,is_dead", *rows]))
    assert lives(path) == {(2, "died"): 1, (4, "censored"): 1}
    path = saved(" / ".join(["frame,cell,parent,x", *rows[:4], *rows[6:]]))
    assert lives(path, **advice(path)[0]) == {(2, "died"): 1, (4, "censored"): 1}


@pytest.mark.parametrize("link", ["tracks", "spots"])
@pytest.mark.parametrize(
    ("column", "marks", "age"),
    [
        ("state", ["interphase"] * 2 + ["apoptosis"] * 3, 2),
        ("alive", [1, 1, 0, 0, 0], 2),
        ("apoptotic", [0, 0, 1, 1, 1], 2),
        ("fate", ["died"] * 5, 4),
        ("fate", ["Fates.APOPTOSIS"] * 5, 4),
    ],
)
def test_deaths_among_states_and_fates_that_every_row_repeats(link, column, marks, age):
    """A founder divides. One daughter dies, and her sister is seen for as long as she is."""
    living = {"state": "interphase", "alive": 1, "apoptotic": 0, "fate": "censored"}[column]
    living = "Fates.TERMINATE_BACK" if marks[0] == "Fates.APOPTOSIS" else living
    frames = table(frame=[0, *range(1, 6), *range(1, 6)], **{column: [living, *marks, *[living] * 5]})
    if link == "tracks":
        frames = frames.assign(cell=[1, *[2] * 5, *[3] * 5], parent=[0, *[1] * 10])
    else:
        frames = frames.assign(id=range(1, 12), parent_id=[0, 1, 2, 3, 4, 5, 1, 7, 8, 9, 10])
    assert lives(frames) == {(age, "died"): 1, (4, "censored"): 1}


def test_a_line_of_single_children_is_divisions_only_on_request(advice):
    line = table(frame=range(20), cell=np.arange(20) // 5 + 1, parent=np.arange(20) // 5)
    assert lives(line, **advice(line)[0]) == {(5, "divided"): 2, (4, "censored"): 1}


def test_rows_that_repeat_a_cells_own_duration_count_once():
    frames = table(frame=S.frame, cell=S.cell, duration_h=S.cell * 0.5)
    assert sorted(mk.read_lifetimes(frames).duration) == (CELLS.cell * 0.5).tolist()


def test_an_id_that_stands_for_a_line_of_cells_does_not_make_frames():
    cycles = [20, 21, 19, 22, 20, 18]
    assert lives(table(cell=1, time=np.cumsum(cycles), generation_time=cycles)) == Counter(
        (c, "divided") for c in cycles
    )
    assert lives(table(label="a", frame=[1, 2, 2, 3, 4, 5], duration=cycles)) == Counter((c, "divided") for c in cycles)


def test_a_slip_in_the_times_is_reported_and_no_other_column_takes_their_place():
    frames = ilastik().assign(time_h=lambda rows: (rows.frame / 2).astype(object)).reset_index(drop=True)
    frames.loc[5, "time_h"] = "about 1"
    with pytest.raises(mk.ModelError, match='row 5, column "time_h"'):
        mk.read_lifetimes(frames)


def test_columns_under_other_names_can_be_named():
    frames = table(Bild=S.frame, Zelle=S.cell, Mutter=S.parent)
    assert lives(frames, frame="Bild", cell="Zelle", parent="Mutter") == EXPECTED


@pytest.mark.parametrize(
    ("names", "options", "fates", "expected"),
    [
        (["res_track.txt"], {}, [68, 0, 137], 0.00205036),
        (["trackmate_spots.csv", "trackmate_edges.csv"], {}, [146, 0, 297], 0.0259724),
        (["ilastik.csv"], {}, [136, 0, 276], 0.0166698),
        (["mcf10a_EGF_1.csv"], {}, [29, 0, 60], 0.000571978),
        (["mm3_unet.csv"], {"duration": "tau"}, [13148, 0, 0], 0.012414),
    ],
)
def test_real_exports(data, names, options, fates, expected):
    with pytest.warns(UserWarning):
        cells = mk.read_lifetimes([data / "trackers" / name for name in names], **options)
        model = mk.fit(cells)
    assert cells.fate.value_counts(sort=False).tolist() == fates
    assert mk.growth_rate(model).value == pytest.approx(expected, rel=4e-5 if options else 3e-6)


def test_real_mothers_that_stay_listed_end_at_their_daughters(data):
    cells = mk.read_lifetimes(data / "trackers/acdc_lineage_tree.csv")
    # The frames in which each cell's daughters appear, less that in which it does, read off the file.
    cycles = [340 - 248, 342 - 248, 362 - 283, 425 - 283, 436 - 340, 443 - 340, 437 - 342]
    assert cells.duration[cells.fate == "divided"].tolist() == cycles


def test_a_real_film_in_which_only_founders_divide(data):
    cells = mk.read_lifetimes(data / "trackers/cellprofiler_embryos.csv", early_ends="censored")
    assert sorted(cells.birth) == [2, 2, 3, 3, 5, 5]
    with pytest.raises(mk.ModelError, match="no whole cycle"):
        mk.fit(cells)
