"""One ECG in the layouts of many programs. These are reconstructions, not real exports."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pytest

from tests.drivers.files.reading import microvolts, read

START = datetime(2024, 2, 29, 23, 59, 55)  # so that midnight, and a new month, fall inside
RANDOM = np.random.default_rng(0)


def at(t):
    return START + timedelta(seconds=t)


def comma(number, digits=3):
    return f"{number:.{digits}f}".replace(".", ",")


def noise():
    return RANDOM.integers(300, 700)


@dataclass
class Layout:
    header: str
    row: object  # from the row's index, its time in seconds and its value in microvolts
    fs: float = 250
    scale: float = 1e-3  # from microvolts to what the reader should give
    calibrated: bool = True
    needs_fs: bool = False
    footer: str = ""


def counts(header, row, **options):
    return Layout(header, row, scale=1, calibrated=False, **options)


def apple(rate, unit="µV", row=lambda i, t, v: comma(v)):
    keys = 'Nom,Zoé Martin\nNaissance,3 févr. 1971\nVersion,1.90\nAppareil,"Watch6,2"'
    return Layout(f"{keys}\n{rate}\n\n\nD,D I\nU,{unit}\n", row, fs=512)


LAYOUTS = {
    "apple, French": apple("Fréquence d'échantillonnage,512 hertz"),
    "apple, quoted": apple('Frecuencia,"512,000 hercios"', row=lambda i, t, v: f'"{comma(v)}"'),
    "apple, Russian": apple("Частота,512 герц", "мкВ"),
    "apple, Japanese": apple("サンプルレート,512ヘルツ", "μV", lambda i, t, v: f"{v:.3f}"),
    "apple, Hebrew": apple("קצב,512 הרץ", row=lambda i, t, v: f"\u200e{v:.3f}"),
    "apple, Swedish": apple("Samplingsfrekvens,512 hertz", row=lambda i, t, v: comma(v).replace("-", "−")),
    "apple, grouped": apple(
        "Rate,512 Hz", row=lambda i, t, v: f"{v:_.2f}".replace(".", ",").replace("_", "\u202f")
    ),
    "apple, English grouped": apple("Sample Rate,512 hertz", row=lambda i, t, v: f"{v:,.3f}"),
    "samsung": Layout(
        "Name,Zoé Martin\nDate of birth,1971-02-03\nAverage heart rate,72.0\nSample rate,500.000 Hz\n"
        "Filter,50 Hz notch\nLead,Lead I\nUnit,mV\n,",
        lambda i, t, v: f"{v / 1000}",
        fs=500,
    ),
    "polar logger app": Layout(
        "time,ecg,hr,rr,marker",
        lambda i, t, v: f"{1709251195 * 10**9 + round(t * 1e9)},{v}" + (",72,833" if i % 108 == 0 else ""),
        fs=130,
        scale=1,
        calibrated=False,
    ),
    "movesense packets": counts("timestamp,sample", lambda i, t, v: f"{81234 + i // 16 * 128},{v}", fs=125),
    "shimmer": Layout(
        '"sep=\t"\nS_Timestamp_Unix_CAL\tS_ECG_EMG_Status1_CAL\tS_ECG_RESP_CAL\tS_ECG_LL-RA_24BIT_CAL\t\n'
        "ms\tno_units\tmV\tmV\t",
        lambda i, t, v: f"{1709251195000 + 1000 * t:.14E}\t128.0\t{noise()}\t{v / 1000}\t",
        fs=512,
    ),
    "shimmer, dates": Layout(
        "sep=,\nS_Timestamp_FormattedUnix_CAL,S_ECG_LA-RA_24BIT_CAL,\nyyyy/mm/dd hh:mm:ss.000,mV,",
        lambda i, t, v: f"{at(t):%Y/%m/%d %H:%M:%S.%f}"[:-3] + f",{v / 1000},",
        fs=512,
    ),
    "opensignals, two sensors": counts(
        '# Text\n# {"a": {"sensor": ["EMG", "ECG"], "time": "9:30:0", "column": ["nSeq", "I1", "A1", "A2"], '
        '"sampling rate": 100}}\n# EndOfHeader',
        lambda i, t, v: f"{i % 16}\t0\t{noise()}\t{v}\t",
        fs=100,
    ),
    "openbci, old": Layout(
        "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz\n%First Column = SampleIndex",
        lambda i, t, v: f"{i % 256}, {noise()}.25, {v:.2f}, 0.000, {at(i // 120 * 0.48):%H:%M:%S.%f}",
    ),
    "rdsamp": counts("", lambda i, t, v: f"{i:15}\t{v:7}\t{noise():7}", fs=360, needs_fs=True),
    "rdsamp -p -v": Layout(
        "   Elapsed time\t   MLII\t     V5\n      (seconds)\t   (mV)\t   (mV)",
        lambda i, t, v: f"{t:15.3f}\t{v / 1000:7.3f}\t{-v / 2000:7.3f}",
        fs=360,
    ),
    "physionet csv": Layout(
        "'Elapsed time','MLII','V'\n'hh:mm:ss.mmm','mV','mV'",
        lambda i, t, v: f"'{int(t + 55) // 60}:{(t + 55) % 60:06.3f}',{v / 1000:.3f},0.100",
        fs=360,
    ),
    "physionet csv, dated": Layout(
        "'Time and date','RESP','II'\n'hh:mm:ss.mmm dd/mm/yyyy','pm','mV'",
        lambda i, t, v: f"'[{f'{at(t):%H:%M:%S.%f}'[:-3]} {at(t):%d/%m/%Y}]',{noise()},{v / 1000:.3f}",
        fs=125,
    ),
    "physionet csv, intervals": Layout(
        "'sample interval','MLII'\n'0.00277778 sec','mV'", lambda i, t, v: f"{i},{v / 1000:.3f}", fs=360
    ),
    "labchart": Layout(
        "Interval=\t0,001 s\nExcelDateTime=\t4,5e+04\t29.02.2024 10:00:00\nTimeFormat=\tStartOfBlock\n"
        "ChannelTitle=\tPulse\tChannel 2\nRange=\t10,000 V\t2,000 mV",
        lambda i, t, v: f"{comma(t)}\t{noise()}\t{comma(v / 1000)}" + ("\t#* stands up" if i == 900 else ""),
        fs=1000,
    ),
    "biopac": Layout(
        "Zoé Martin.acq\n2 msec/sample\n2 channels\nRSP100C\nVolts\nECG (.5 - 35 Hz)\nmV\nmin\tCH1\tCH2\t\n"
        "\t6000\t6000\t",
        lambda i, t, v: f"{t / 60:.6g}\t{noise() / 7:.5f}\t{v / 1000}\t",
        fs=500,
    ),
    "vernier": Layout(
        "Vernier Format 2\nZoé Martin.cmbl 29/2/2024 10:00:00\nLatest\nTime\tPotential\nt\tP\ns\tmV\n",
        lambda i, t, v: f"{t:g}\t{v / 1000:g}",
        fs=200,
    ),
    "vernier csv": Layout(
        '"Data Set 1:Time(s)","Data Set 1:Potential(mV)"', lambda i, t, v: f"{t:g},{v / 1000:g}", fs=200
    ),
    "oscilloscope": Layout("x-axis,1\nsecond,Volt", lambda i, t, v: f"{t - 6:+.6E},{v / 1e6:+.6E}", fs=1000),
    "putty": counts(
        "=~=~=~=~= PuTTY log 2024.02.29 10:00:00 =~=~=~=~=\nrst:0x1 boot:0x13\nReady",
        lambda i, t, v: f"{5000 + 4 * i},{v}",
    ),
    "coolterm": counts("", lambda i, t, v: f"{at(t):%Y-%m-%d %H:%M:%S}\t{v}", fs=200),
    "tera term": counts("", lambda i, t, v: f"[{at(i // 4 / 50):%a %b %d %H:%M:%S.%f}] {v}", fs=200),
    "serial monitor, two columns": counts(
        "10:00:00.000 -> Starting", lambda i, t, v: f"{at(i // 8 * 0.032):%H:%M:%S.%f} -> {noise()},{v}"
    ),
    "serial monitor, millis": counts("", lambda i, t, v: f"{at(i // 8 * 0.032):%H:%M:%S.%f} -> {4 * i},{v}"),
    "plotter labels": counts("", lambda i, t, v: f"Pot:{noise()}\tECG:{v}", needs_fs=True),
    "labels and units": Layout("", lambda i, t, v: f"Time: {4 * i} ms, Value = {v / 1000} mV"),
    "lines that take turns": counts("", lambda i, t, v: f">bpm:72\n>ecg:{v}", needs_fs=True),
    "json lines": counts("", lambda i, t, v: json.dumps({"t": round(t, 3), "ecg": int(v)})),
    "coloured log": counts("", lambda i, t, v: f"\x1b[0;32mI ({4 * i}) ecg: {v}\x1b[0m"),
    "python bytes": counts("", lambda i, t, v: repr(f"{v}\r\n".encode()), needs_fs=True),
    "python tuples": counts("", lambda i, t, v: f"({t:.3f}, {v})"),
    "pandas series": counts(",0", lambda i, t, v: f"{i},{v}", needs_fs=True),
    "pandas, no index": counts("0", lambda i, t, v: f"{v}.0", needs_fs=True),
    "pandas, saved twice": Layout(",Unnamed: 0,time_s,ecg_uv", lambda i, t, v: f"{i},{i},{t},{v}"),
    "pandas dates": counts(",value", lambda i, t, v: f"{at(t)}+01:00,{v}", fs=360),
    "pandas durations": counts("t,ecg", lambda i, t, v: f"0 days 0{timedelta(seconds=t)},{v}"),
    "iso": Layout("time;ECG / mV;who", lambda i, t, v: f"{at(t).isoformat()}Z;{v / 1000};Zoé Martin"),
    "american dates": counts("Date,Time,ECG", lambda i, t, v: f"{at(t):%m/%d/%Y,%I:%M:%S.%f %p},{v}"),
    "r": Layout('"secs" "mV"', lambda i, t, v: f'"{i + 1}" {t:g} {v / 1000:g}'),
    "numpy": Layout("# fs = 1,000 Hz\n# ECG in volts", lambda i, t, v: f"{v / 1e6:.18e}", fs=1000),
    "spreadsheet, quoted commas": Layout(
        "Zeit,EKG (mV)", lambda i, t, v: f'"{comma(t)}","{comma(v / 1000)}"'
    ),
    "spreadsheet, thousands": Layout("Time (ms),ECG (uV)", lambda i, t, v: f'"{4 * i:,}","{v:,}"'),
    "spreadsheet, German thousands": Layout("ms;µV", lambda i, t, v: f"{4 * i:,};{v:,}".replace(",", ".")),
    "spreadsheet, margins": Layout(
        ",Zoé Martin,\n,,\n,Time,ECG\n,s,mV", lambda i, t, v: f",{t},{v / 1000}", footer=",,\n,Mean,0.123"
    ),
    "spreadsheet, all in one cell": Layout("", lambda i, t, v: f'"{t:.3f},{v}"', scale=1, calibrated=False),
    "spreadsheet, accounting": counts("t;v\n-;-", lambda i, t, v: f"{t};{v if v >= 0 else f'({-v})'}"),
    "everything named ecg": counts("ecg_index,ecg_time,ecg_sample", lambda i, t, v: f"{i},{t},{v}"),
    "french": Layout("Temps;Tension\ns;V", lambda i, t, v: f"{comma(t)};{comma(v / 1e6, 6)}"),
    "spreadsheet dates": counts("Time,ECG", lambda i, t, v: f"{45351.5 + t / 86400:.11f},{v}"),
    "a time for each packet": counts("time,ecg", lambda i, t, v: f"{t if i % 73 == 0 else ''},{v}", fs=130),
    "time last": counts("a,b", lambda i, t, v: f"{v},{1709251195 + t:.6f}"),
    "milliseconds at 1 kHz": counts("millis,adc", lambda i, t, v: f"{i},{v}", fs=1000),
    "milliseconds at 900 Hz": counts("time,adc", lambda i, t, v: f"{int(1000 * t)},{v}", fs=900),
    "hundredths at 500 Hz": counts("time,adc", lambda i, t, v: f"{t:.2f},{v}", fs=500),
    "16-bit clock": counts("", lambda i, t, v: f"{(60000 + 4 * i) % 65536} {v}"),
    "markdown": Layout("| t (s) | ECG (mV) |\n|---|---|", lambda i, t, v: f"| {t:.3f} | {v / 1000} |"),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_gives_its_samples_rate_and_unit(name, saved):
    layout = LAYOUTS[name]
    ecg = microvolts(layout.fs)
    rows = [layout.row(i, i / layout.fs, int(value)) for i, value in enumerate(ecg)]
    reading = read(saved(layout.header, rows, layout.footer), fs=layout.fs if layout.needs_fs else None)
    assert reading.error is None
    assert reading.info.fs == pytest.approx(layout.fs, rel=1e-4)
    assert reading.channel.calibrated == layout.calibrated
    np.testing.assert_allclose(reading.lead, ecg * layout.scale, atol=1e-9)
    assert "Martin" not in repr((reading.info, reading.warnings))


def joined(values, separator):
    return separator.join(map(str, values))


@pytest.mark.parametrize(
    ("write", "fs"),
    [
        (lambda ecg: joined(ecg, ","), 300),
        (lambda ecg: "ECG; " + joined((comma(value, 1) for value in ecg), "; "), 300),
        (lambda ecg: joined((comma(value, 1) for value in ecg), " "), 300),
        (lambda ecg: joined((f'"{value}"' for value in ecg), ","), 300),
        (lambda ecg: str(ecg), 300),
        (lambda ecg: np.array2string(np.array(ecg), threshold=9999), 300),
        (lambda ecg: json.dumps({"time": list(range(len(ecg))), "value": ecg}), 300),
        (lambda ecg: json.dumps({"name": "Zoé Martin", "sampling_frequency": 300, "signal": ecg}), None),
        (lambda ecg: json.dumps({"fs": 300, "signal": ecg}, indent=2), None),
        (
            lambda ecg: (
                f'date,type,frequency,duration,signal\n2024-02-29 10:00:00,1,300,12,"{joined(ecg, ",")}"'
            ),
            None,
        ),
        (lambda ecg: f"id,result,heart_rate,waveform_samples\n7,NSR,72,[{joined(ecg, '  ')}]", 300),
    ],
)
def test_samples_along_a_line_or_in_one_cell(write, fs, saved):
    ecg = microvolts(300)
    reading = read(saved(write(ecg.tolist())), fs=fs)
    assert (reading.info.fs, reading.error) == (300, None)
    np.testing.assert_array_equal(reading.lead, ecg)
    assert "Martin" not in repr(reading.info)


def test_an_empty_cell_along_a_line_is_a_missing_sample(saved):
    ecg = microvolts(300)
    reading = read(saved(f"{joined(ecg[:50], ',')},,{joined(ecg[51:], ',')},"), fs=300)
    np.testing.assert_array_equal(reading.lead, [*ecg[:50], np.nan, *ecg[51:]])


def test_a_file_of_several_recordings_says_so_and_gives_any_of_them(saved):
    ecg = microvolts(300)
    path = saved("frequency,signal", [f'300,"[{joined(ecg + offset, ",")}]"' for offset in (0, 7)])
    first = read(path)
    np.testing.assert_array_equal(first.lead, ecg)
    assert "--header-rows" in first.warnings[0]
    np.testing.assert_array_equal(read(path, header_rows=2).lead, ecg + 7)


def test_a_packet_of_samples_on_each_row_is_one_signal(saved):
    ecg = microvolts(125, 12.8)
    reading = read(saved(f"{128 * i},{joined(packet, ',')}" for i, packet in enumerate(ecg.reshape(-1, 16))))
    assert reading.info.fs == 125
    np.testing.assert_array_equal(reading.samples, ecg[:, None])
