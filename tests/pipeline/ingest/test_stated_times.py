"""A time scale or an epoch that a file states anywhere. The expected counts come from astropy."""

import io
import pickle
import struct

import numpy as np
import pyarrow as pa
import pytest
from cdflib.cdfwrite import CDF
from numpy.testing import assert_allclose
from pyarrow import parquet
from scipy.io import netcdf_file, savemat

from adcs_ground.errors import InputError
from tests.support.telemetry import MAGNETOMETER, START, START_UNIX, field_nT, ingested, packet, seconds_of

fits, h5py = pytest.importorskip("astropy.io.fits"), pytest.importorskip("h5py")
Table, Time = pytest.importorskip("astropy.table").Table, pytest.importorskip("astropy.time").Time
FIELD, SECONDS = field_nT(), np.arange(20.0)
ARRAY = MAGNETOMETER.replace('"bx", "by", "bz"', '"b"')
SINCE_2000 = "seconds since 2000-01-01 00:00:00"


@pytest.fixture(autouse=True)
def _no_downloads():
    with pytest.importorskip("astropy.utils.iers").conf.set_temp("auto_download", False):
        yield


def elapsed(epoch, scale):
    """The SI seconds from a date on a scale. GPS time is 19 s behind TAI."""
    start = Time(epoch, scale="tai" if scale == "gps" else scale)
    return (Time(START) - start).sec - 19 * (scale == "gps") + SECONDS


def read(folder, keys="", field="t", sensors=ARRAY):
    result = ingested(folder, {}, f'time = {{ field = "{field}"{", " * bool(keys)}{keys} }}', sensors)
    (mag,) = result.observations.sensors
    assert_allclose(mag.values * 1e9, FIELD, rtol=1e-6)
    return round(float(np.median(seconds_of(mag) - SECONDS)), 3), " ".join(result.warnings)


def write_netcdf(folder, counts, own, of_the_file=()):
    with netcdf_file(folder / "tm.nc", "w") as file:
        file.createDimension("t", 20)
        file.createDimension("axis", 3)
        file.createVariable("b", "d", ("t", "axis"))[:] = FIELD
        (time := file.createVariable("t", "d", ("t",)))[:] = counts
        for holder, attributes in ((time, own), (file, dict(of_the_file))):
            for key, text in attributes.items():
                setattr(holder, key, text)


@pytest.mark.parametrize(
    ("epoch", "scale", "own", "of_the_file", "warning"),
    [
        ("2000-01-01", "tai", {"calendar": "TAI"}, {}, ""),
        ("2000-01-01", "utc", {"calendar": "utc"}, {}, ""),
        ("2000-01-01", "gps", {}, {"TimeSystem": "GPS"}, ""),
        ("2000-01-01", "tt", {"time_scale": "Terrestrial Time"}, {"time_system": "UTC"}, ""),
        ("2000-01-01", "utc", {"units": f"{SINCE_2000} UTC", "time_system": "GPS"}, {}, ""),
        ("2000-01-01", "tai", {"description": "Counted in International Atomic Time."}, {}, "suggests TAI"),
        ("2000-01-01", "gps", {"long_name": "GPS time"}, {}, "suggests GPS"),
        ("2000-01-01", "tt", {}, {"comment": "Made by TAI Inc. All times are in TT"}, "suggests TT"),
        ("2000-01-01", "utc", {"comment": "Includes leap seconds"}, {}, "taken to include the 5"),
        ("1993-01-01", "utc", {"units": "s", "long_name": "TAI93 time of the scan"}, {}, "include the 10"),
        ("2000-01-01T12:00", "tt", {"units": "seconds since J2000"}, {}, "suggests TT"),
        ("1980-01-06", "gps", {"units": "s", "epoch": "1980-01-06", "timesys": "GPS"}, {}, ""),
    ],
)
def test_attributes_give_the_scale_and_the_epoch(tmp_path, epoch, scale, own, of_the_file, warning):
    write_netcdf(tmp_path, elapsed(epoch, scale), {"units": SINCE_2000} | own, of_the_file)
    late_s, said = read(tmp_path)
    assert (late_s, bool(said)) == (0, bool(warning))
    assert warning in said


@pytest.mark.parametrize(
    ("own", "keys", "warning"),
    [
        ({"long_name": "time of the reading", "units_metadata": "leap_seconds: unknown"}, "", ""),
        ({"comment": "From the TT&C station, in use since 2019-06-25"}, "", ""),
        ({"comment": "UTC, without leap seconds"}, "", ""),
        ({"units_metadata": "leap_seconds: utc"}, "", "leave out the 5 leap second(s)"),
        ({"comment": "From the GPS receiver"}, "", "suggests GPS, but was read as UTC"),
        ({"comment": "UTC, converted from TAI"}, "", "suggests TAI, but was read as UTC"),
        ({"long_name": "time in TAI"}, 'scale = "UTC"', "suggests TAI, and was read as UTC"),
        (
            {"long_name": "time in TAI"},
            'format = "cuc", epoch = "2000-01-01", scale = "UTC"',
            "37.000 s earlier",
        ),
        ({"calendar": "utc"}, 'format = "cuc", epoch = "2000-01-01", scale = "UTC"', "5.000 s earlier"),
        ({}, 'format = "cuc", epoch = "2000-01-01T00:00:00", scale = "UTC"', ""),
    ],
)
def test_a_count_in_utc_stays_right_whatever_is_said_in_passing(tmp_path, own, keys, warning):
    write_netcdf(tmp_path, START_UNIX - 946_684_800 + SECONDS, {"units": SINCE_2000} | own)
    late_s, said = read(tmp_path, keys)
    assert (late_s, bool(said)) == (0, bool(warning))
    assert warning in said


def test_a_firm_statement_that_contradicts_the_mission_file_is_an_error(tmp_path):
    write_netcdf(tmp_path, elapsed("2000-01-01", "tai"), {"units": SINCE_2000, "calendar": "tai"})
    with pytest.raises(InputError, match='calendar = "tai", which is TAI, but the mission file says GPS'):
        read(tmp_path, 'scale = "GPS"')


@pytest.mark.parametrize("place", ["outer group", "records", "a note", "MATLAB", "Parquet"])
def test_a_time_system_is_found_around_the_variable(tmp_path, place):
    counts = START_UNIX + 18 + SECONDS
    if place == "MATLAB":
        savemat(tmp_path / "tm.mat", {"t": counts, "b": FIELD, "time_system": "GPS"})
    elif place == "Parquet":
        columns = pa.table({"t": counts, "b": FIELD.tolist()}, metadata={"time_system": "GPS"})
        parquet.write_table(columns, tmp_path / "tm.parquet")
    else:
        with h5py.File(tmp_path / "tm.h5", "w") as file:
            file.attrs["time_system"] = "UTC"
            if place == "records":
                file["a"] = np.rec.fromarrays([counts, FIELD], dtype=[("t", "f8"), ("b", "f8", 3)])
            else:
                file["a/c/t"], file["a/c/b"] = counts, FIELD
            (file["a"] if place == "a note" else file["a"].attrs)["time_system"] = "GPS"
    assert read(tmp_path, 'format = "unix"') == (0, "")


def write_fits(folder, counts, name="TIME", column=(), **header):
    time = fits.Column(name, "D", **{"unit": "s"} | dict(column), array=counts)
    unit = fits.BinTableHDU.from_columns([time, fits.Column("B", "3D", "nT", array=FIELD)])
    unit.header.update(header)
    unit.writeto(folder / "tm.fits")


@pytest.mark.parametrize(
    ("scale", "name", "column", "header"),
    [
        ("tai", "TIME", {"coord_type": "TAI"}, {"TIMESYS": "TT", "MJDREF": 55197.0}),
        ("tt", "TSTART", {}, {"TIMESYS": "TT(TAI)", "JDREFI": 2455197, "JDREFF": 0.5}),
        ("gps", "SCLK", {"coord_type": "GPS", "coord_ref_value": 100.0}, {"DATEREF": "2010-01-01T00:00:00"}),
        ("utc", "TIME", {}, {"MJDREFI": 55197, "MJDREFF": 0.0, "TIMEZERI": 100, "TIMEZERF": 0.0}),
    ],
)
def test_fits_keywords(tmp_path, scale, name, column, header):
    shift = column.get("coord_ref_value", header.get("TIMEZERI", 0))
    write_fits(tmp_path, elapsed("2010-01-01", scale) - shift, name, column, **header)
    late_s, said = read(tmp_path, field=name)
    assert (late_s, "include the 3 leap second(s)" in said, bool(said)) == (0, scale == "utc", scale == "utc")


def test_unix_time_in_fits_has_no_leap_seconds(tmp_path):
    write_fits(tmp_path, START_UNIX + SECONDS, TIMESYS="UTC", MJDREF=40587.0)
    assert read(tmp_path, field="TIME") == (0, "")


@pytest.mark.parametrize("scale", ["utc", "tai", "tt"])
def test_a_time_column_that_astropy_wrote(tmp_path, scale):
    times = getattr(Time(START_UNIX + SECONDS, format="unix"), scale)
    Table({"t": times, "b": FIELD}).write(tmp_path / "tm.fits")
    assert read(tmp_path) == (0, "")


@pytest.mark.parametrize("time", ["real", "virtual"])
def test_a_cdf_whose_epoch_is_virtual(tmp_path, time):
    def about(name, kind=CDF.CDF_DOUBLE, shape=()):
        return {
            "Variable": name,
            "Data_Type": kind,
            "Num_Elements": 1,
            "Rec_Vary": True,
            "Dim_Sizes": [*shape],
        }

    with CDF(tmp_path / "tm.cdf") as file:
        file.write_var(about("virtual", CDF.CDF_EPOCH))
        file.write_var(
            about("real"), {"UNITS": "sec", "TIME_BASE": "J2000"}, elapsed("2000-01-01T12:00", "tt")
        )
        file.write_var(about("b", shape=[3]), {"DEPEND_0": "virtual", "DEPEND_TIME": "real"}, FIELD)
    if time == "real":
        assert read(tmp_path, 'format = "j2000"', time) == (0, "")
    else:
        with pytest.raises(InputError, match="Use 'real', which DEPEND_TIME names"):
            read(tmp_path, field=time)


def xtce(epoch):
    types = (
        '<IntegerParameterType name="header"><IntegerDataEncoding sizeInBits="48"/></IntegerParameterType>'
        '<AbsoluteTimeParameterType name="t"><Encoding scale="0.001"><IntegerDataEncoding sizeInBits="64"/>'
        f"</Encoding><ReferenceTime><Epoch>{epoch}</Epoch></ReferenceTime></AbsoluteTimeParameterType>"
        '<FloatParameterType name="b"><FloatDataEncoding sizeInBits="64"/></FloatParameterType>'
    )
    names = ("header", "t", "bx", "by", "bz")
    parameters = "".join(
        f'<Parameter name="{name}" parameterTypeRef="{name.strip("xyz")}"/>' for name in names
    )
    entries = "".join(f'<ParameterRefEntry parameterRef="{name}"/>' for name in names)
    return (
        f'<SpaceSystem name="Sat"><TelemetryMetaData><ParameterTypeSet>{types}</ParameterTypeSet>'
        f'<ParameterSet>{parameters}</ParameterSet><ContainerSet><SequenceContainer name="Ours">'
        f"<EntryList>{entries}</EntryList></SequenceContainer></ContainerSet></TelemetryMetaData></SpaceSystem>"
    )


@pytest.mark.parametrize(
    ("epoch", "start", "keys", "late_s", "warning"),
    [
        ("GPS", ("1980-01-06", "gps"), "", 0, "Epoch = GPS in sat.xml"),
        ("TAI", ("1958-01-01", "tai"), ', format = "cuc"', 0, ""),
        ("2020-01-01", ("2020-01-01", "utc"), "", 0, ""),
        (
            "J2000",
            ("2000-01-01T12:00", "tt"),
            ', format = "j2000", scale = "TAI"',
            32.184,
            "32.184 s earlier",
        ),
        (
            "2020-01-01T00:00:10Z",
            ("2020-01-01", "utc"),
            ', format = "elapsed", epoch = "2020-01-01"',
            0,
            "10.000 s",
        ),
    ],
)
def test_an_xtce_epoch_is_used_or_checked(tmp_path, epoch, start, keys, late_s, warning):
    rows = enumerate(zip(elapsed(*start), FIELD, strict=True))
    data = b"".join(packet(9, count, struct.pack(">Q3d", round(1e3 * t), *b)) for count, (t, b) in rows)
    source = f'definition = "sat.xml"\ntime = {{ field = "t"{keys} }}'
    result = ingested(tmp_path, {"tm.bin": data, "sat.xml": xtce(epoch)}, source)
    assert_allclose(seconds_of(result.observations.sensors[0]), SECONDS + late_s, atol=1e-3)
    assert (bool(result.warnings), warning in " ".join(result.warnings)) == (bool(warning), True)


class Hostile:
    def __reduce__(self):
        return pytest.fail, ("a pickle in the file was run",)


@pytest.mark.parametrize("layout", ["fixed", "fixed with text", "table"])
def test_a_table_as_pandas_stores_it(tmp_path, layout):
    """The layouts are those that pandas 3 writes through PyTables, which is no dependency of ours."""
    microseconds = ((START_UNIX + SECONDS) * 1e6).astype(np.int64)
    with h5py.File(data := io.BytesIO(), "w") as file:
        group = file.create_group("adcs")
        if layout == "table":
            about = {"index": {"tz": Hostile(), "index_name": "t"}}
            group.attrs.update(pandas_type="frame_table", info=np.bytes_(pickle.dumps(about, 0)))
            kinds = [("index", "i8"), ("values_block_0", "f8", 3)]
            group["table"] = np.rec.fromarrays([microseconds, FIELD[:, [2, 0, 1]]], dtype=kinds)
            group["table"].attrs.update(index_kind="datetime64[us]", values_block_0_dtype="float64")
            group["table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(["bz", "bx", "by"], 0))
        else:
            group.attrs.update(pandas_type="frame", nblocks=1 + ("text" in layout))
            group.update(axis1=microseconds, block0_items=np.array([b"bz", b"bx", b"by"]))
            group["block0_values"] = FIELD[:, [2, 0, 1]]
            group["axis1"].attrs.update(
                kind="datetime64[us]", name="N." if "text" in layout else "t", tz="Asia/Tokyo"
            )
        if "text" in layout:
            texts = np.char.add(microseconds.astype("datetime64[us]").astype(str), "Z").astype(object)[
                :, None
            ]
            group["block1_items"] = np.array([b"t"])
            block = group.create_dataset("block1_values", (1,), h5py.vlen_dtype(np.uint8))
            block[0] = np.frombuffer(pickle.dumps(texts), np.uint8)
    (tmp_path / "tm.h5").write_bytes(data.getvalue())
    assert read(tmp_path, sensors=MAGNETOMETER) == (0, "")


def test_dates_that_end_in_z_overrule_a_description(tmp_path):
    with h5py.File(tmp_path / "tm.h5", "w") as file:
        dates = np.datetime_as_string((START_UNIX + SECONDS).astype("datetime64[s]"), timezone="UTC")
        file["t"], file["b"] = dates.astype("S"), FIELD
        file["t"].attrs["comment"] = "The receiver works in GPS time"
    assert read(tmp_path) == (0, "")
