from dataclasses import replace

import cdflib
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adcs_ground.history import AttitudeHistory, Flag
from adcs_ground.time import from_utc
from pipeline.products import FORMATS, PRODUCT_FILES, write_products
from pipeline.products.identity import Identity
from tests.support.histories import SPINNER, Top, run_of, times_at, truth_history
from tests.support.readers import ATTITUDE_FORMATS, from_spice, kernels, read_back, segments_of, worst_errors

FRAME = "TESTSAT_BODY"
CATALOGUED = Identity(norad_id=44420)
NAME = 'Tést <b>&"sat"\nMETA_STOP \\begindata'


@pytest.fixture(params=ATTITUDE_FORMATS)
def kind(request):
    return request.param


@pytest.fixture(scope="module")
def broken(tmp_path_factory):
    """A spinner with a restart at 10 s, an unknown row at 15 s, a gap, a lone row and another gap."""
    seconds = np.r_[np.arange(0, 20, 0.5), 100, np.arange(200, 210, 0.5)]
    history = SPINNER.history(seconds, sigma_deg=np.where(seconds == 15, 90, 0.05))
    history.flags[20] |= np.uint16(Flag.ARC_START)
    folder = tmp_path_factory.mktemp("broken")
    write_products(run_of(history, identity=CATALOGUED), folder, formats=FORMATS)
    return history, folder


@pytest.fixture(scope="module", params=["rough", "spinner"])
def reference(request, shared, tmp_path_factory):
    history, folder = truth_history(shared / "truth" / request.param)[:1500], tmp_path_factory.mktemp("truth")
    write_products(run_of(history), folder, formats=FORMATS)
    return history, folder


def assert_read_back(folder, kind, history):
    at_rows, rate_at_rows, midway, rate_midway = worst_errors(folder, kind, history, FRAME, most=300)
    assert max(at_rows, rate_at_rows) < 1e-6
    assert np.degrees(max(midway, rate_midway)) < 0.01


def test_independent_readers_get_the_reference_cases_back(reference, kind):
    assert_read_back(reference[1], kind, reference[0])


def test_independent_readers_get_a_broken_spinner_back(broken, kind):
    history, folder = broken
    assert_read_back(folder, kind, history[history.times != times_at(100)])
    assert {path.name for path in folder.iterdir()} == set(PRODUCT_FILES)


def test_every_format_has_an_independent_reader():
    assert {*ATTITUDE_FORMATS, "spk"} == FORMATS.keys()  # test_pointing.py reads the orbit


def test_gaps_are_declared(broken, kind):
    wanted = {-0.01: 0, 9.5: 1, 9.7: 0, 10: 1, 14.5: 1, 14.7: 0, 15.3: 0, 60: 0, 100.01: 0, 200: 1, 209.51: 0}
    quaternions, _ = read_back(broken[1], kind, times_at(list(wanted)), FRAME)
    assert np.isfinite(quaternions[:, 0]).tolist() == [bool(known) for known in wanted.values()]


@pytest.mark.parametrize(("top", "most_samples"), [(Top(0.06, 0, 20), 10), (SPINNER, 10_000)])
def test_a_long_step_thins_only_what_can_be_thinned(tmp_path, kind, top, most_samples):
    write_products(run_of(top.history(np.arange(0, 60, 0.25))), tmp_path, formats={kind, "aem"}, step_s=10)
    times = times_at(np.linspace(0, 59.75, 97))
    quaternions, _ = read_back(tmp_path, kind, times, FRAME)
    assert np.degrees((top.rotation(times).inv() * Rotation.from_quat(quaternions)).magnitude().max()) < 0.01
    assert len(segments_of(tmp_path, "aem")[0].times) <= most_samples


def test_across_a_leap_second(tmp_path, kind):
    top = replace(SPINNER, start=int(from_utc("2016-12-31T23:59:58Z")[0]))
    history = top.history(np.arange(0, 5, 0.25))
    write_products(run_of(history), tmp_path, formats=[kind])
    if kind == "cdf":
        epochs = cdflib.CDF(tmp_path / "attitude.cdf").varget("Epoch")
        assert epochs[-1] == cdflib.cdfepoch.compute_tt2000([2017, 1, 1, 0, 0, 1, 750, 0, 0])
        assert epochs[-1] - epochs[0] == 4_750_000_000
    else:
        quaternions, _ = read_back(tmp_path, kind, history.times, FRAME)
        assert (history.rotation().inv() * Rotation.from_quat(quaternions)).magnitude().max() < 1e-6


def test_a_name_stays_a_name_and_a_lone_attitude_needs_no_rate(tmp_path, kind):
    history = Top().history([0.0])
    write_products(run_of(replace(history, rates=history.rates * np.nan), NAME), tmp_path, formats=[kind])
    if kind == "ck":
        with kernels(tmp_path) as spice:
            frame = spice.frmnam(spice.ckobj("attitude.bc")[0])
            assert frame.startswith("TEST_B_SAT_MET")
            matrix = spice.pxform(frame, "J2000", spice.str2et("2024-03-01T00:00:00"))
        quaternion = Rotation.from_matrix(matrix).as_quat()
    else:
        quaternion = segments_of(tmp_path, kind)[0].quaternions[0]
    assert abs(quaternion @ history.quaternions[0]) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("name", ["attitude.aem", "attitude.aem.xml", "attitude.v1.aem"])
def test_we_read_our_own_aem(broken, name):
    history, folder = broken
    back = AttitudeHistory.read(folder / name)
    assert len(back.arcs()) == len(history.arcs()) == 5
    assert SPINNER.error_deg(back.at(history.times)).max() < 1e-8


def test_the_kernels_of_two_runs_load_together(broken, tmp_path):
    write_products(
        run_of(SPINNER.history(86_400 + np.arange(5.0)), identity=CATALOGUED), tmp_path, formats=["ck"]
    )
    times = times_at([1, 86_401])
    with kernels(tmp_path) as spice:
        spice.furnsh(str(broken[1] / "attitude.bc"))
        assert spice.namfrm(FRAME) == -144_420_000
        quaternions, _ = from_spice(spice, FRAME, times)
    assert (SPINNER.rotation(times).inv() * Rotation.from_quat(quaternions)).magnitude().max() < 1e-6


def test_the_cdf_has_the_istp_attributes(broken):
    file = cdflib.CDF(broken[1] / "attitude.cdf")
    required = "Project Source_name Discipline Data_type Descriptor Data_version Logical_file_id PI_name"
    required += " PI_affiliation TEXT Instrument_type Mission_group Logical_source Logical_source_description"
    assert set(required.split()) <= file.globalattsget().keys()
    assert file.varinq("Epoch").Data_Type_Description == "CDF_TIME_TT2000"
    for name in ("quaternion", "rate", "sigma", "position", "quality", "flags", "spin_axis", "spin_phase"):
        attributes, values = file.varattsget(name), file.varget(name)
        assert {"CATDESC", "DISPLAY_TYPE", "FIELDNAM", "FORMAT", "UNITS", "VAR_TYPE"} <= attributes.keys()
        assert len(attributes["CATDESC"]) <= 80
        assert len(file.varget(attributes["DEPEND_0"])) == len(values)
        valid = (values >= attributes["VALIDMIN"]) & (values <= attributes["VALIDMAX"])
        assert (valid | (values == attributes["FILLVAL"])).all()
    assert file.varget(file.varattsget("rate")["LABL_PTR_1"]).ravel().tolist() == [
        "rate x",
        "rate y",
        "rate z",
    ]
