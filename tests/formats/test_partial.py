import numpy as np
import pytest
from makers import ecg, write_wfdb

from sediff import read_ecg

MICROVOLTS = (1000 * ecg(rate=512, seconds=3)[0]).astype(float).round(3)
HEADERS = {
    "en": 'Name,Some Name\nDate of Birth,"Jan 1, 1970"\nRecorded Date,2024-05-01 07:30:12 +0200\nClassification,Sinus '
    'Rhythm\nSymptoms,\nSoftware Version,2\nDevice,"Watch6,2"\nSample Rate,512 hertz\n\n\nLead,Lead I\nUnit,µV\n\n',
    "de": 'Name\nGeburtstag,"01.01.1970"\nSoftwareversion,1.13\nGerät,"Watch4,2"\nMessrate,511,562\u00a0Hertz\n\n\n'
    "Ableitung,Ableitung I\nEinheit,µV\n\n",
    "fr": "Nom,Un Nom\nFréquence d'échantillonnage,512 hertz\n\nDérivation,Dérivation I\nUnité,µV\n\n",
    "es": "Nombre,Un Nombre\nFrecuencia de muestreo,512 hercios\n\nDerivación,Derivación I\nUnidad,µV\n\n",
}


def watch_file(folder, language, last=""):
    values = "\n".join(f"{value:g}" if value % 1 == 0 else str(value) for value in MICROVOLTS)
    text = HEADERS[language] + (values if language == "en" else values.replace(".", ",")) + "\n" + last
    (folder / "watch.csv").write_text(text, "utf-8")
    return folder / "watch.csv"


@pytest.mark.parametrize("language", HEADERS)
def test_a_watch_gives_lead_i_and_nothing_about_its_wearer(tmp_path, language):
    record = read_ecg(watch_file(tmp_path, language), partial=True)
    assert record.sampling_rate == (511.562 if language == "de" else 512)
    np.testing.assert_allclose(record.signals[0], MICROVOLTS / 1000, atol=1e-6)
    assert np.isnan(record.signals[1:]).all() and record.comments == ()


def test_a_line_that_is_no_number_is_named(tmp_path):
    with pytest.raises(ValueError, match=f"line {len(MICROVOLTS) + 14} is not one number"):
        read_ecg(watch_file(tmp_path, "en", "1;2\n"), partial=True)


def test_without_partial_the_refusal_points_to_it(tmp_path):
    with pytest.raises(ValueError, match="partial=True"):
        read_ecg(watch_file(tmp_path, "en"))


def test_two_limb_leads_give_the_others_and_the_rest_is_missing(tmp_path):
    signals = ecg()
    path = write_wfdb(tmp_path / "patch", signals[[1, 5, 7]], names=["II", "aVF", "V2"])
    record = read_ecg(path, partial=True)
    np.testing.assert_allclose(record.signals[[0, 1, 2, 3, 4, 5, 7]], signals[[0, 1, 2, 3, 4, 5, 7]], atol=0.003)
    assert np.isnan(record.signals[[6, 8, 9, 10, 11]]).all()


def test_a_gap_keeps_its_length_at_another_rate(tmp_path):
    rows = [f"{at / 500},{'' if 1000 <= at < 1500 else value}" for at, value in enumerate(ecg()[1])]
    (tmp_path / "strip.csv").write_text("\n".join(["time (s),II (mV)", *rows]))
    record = read_ecg(tmp_path / "strip.csv", sampling_rate=100, partial=True)
    assert np.flatnonzero(np.isnan(record.signals[1])).tolist() == list(range(200, 300))
