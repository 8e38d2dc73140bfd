import json
from pathlib import Path

import pytest
import textbook as tb
from capture_files import write_collection, write_pair

SAMPLES = tb.scene(4, 1024, 25, 20)
RIGHT = pytest.approx([25], abs=0.2)
# In Shift-JIS, Big5 and GBK some of these letters end in the byte of a backslash or a brace.
TOLD_BY_THEIR_BYTES = [
    ("shift_jis", "日本の性能"),
    ("shift_jis", "表示ソフト"),
    ("shift_jis", "電波の表n"),
    ("big5", "測試成功"),
    ("gbk", "无线电信号"),
    ("euc_kr", "무선 신호"),
    ("cp1252", "Müller’s café"),
]
AMBIGUOUS = [
    ("gbk", "運"),
    ("gbk", "電話乗"),
    ("shift_jis", "表"),
    ("cp1251", "Маяк №1"),
    ("cp1250", "Łódź"),
    ("cp1253", "φάρος"),
]


def save_in(encoding, path):
    path.write_bytes(json.dumps(json.loads(path.read_text()), ensure_ascii=False).encode(encoding))


@pytest.mark.parametrize(("encoding", "words"), TOLD_BY_THEIR_BYTES)
def test_labels_keep_their_letters(estimate, encoding, words):
    save_in(encoding, write_pair("c", SAMPLES, annotations=[{"core:sample_start": 0, "core:label": words}]))
    result = estimate("c", "--annotations")
    assert (result.angles, result.records[0]["label"]) == (RIGHT, words)


@pytest.mark.parametrize(("encoding", "words"), TOLD_BY_THEIR_BYTES + AMBIGUOUS)
def test_the_files_that_it_names_are_found(estimate, encoding, words):
    save_in(encoding, write_pair("c", SAMPLES, header={"core:dataset": f"{words}.bin", "core:author": words}))
    Path("c.sigmf-data").rename(f"{words}.bin")
    collection = write_collection(words, SAMPLES)
    save_in(encoding, collection)
    assert estimate("c").angles == RIGHT and estimate(collection).angles == RIGHT


def test_the_encoding_is_named_where_it_may_be_the_cause(estimate):
    meta = write_pair("c", SAMPLES, header={"core:dataset": "маяк.bin"})
    Path("c.sigmf-data").rename("маяк.bin")
    save_in("koi8_r", meta)
    estimate("c").refused(1, "c.sigmf-meta", "not UTF-8", "encoding")
    meta.write_bytes('{"global": {"core:author": "表示"'.encode("shift_jis"))
    estimate("c").refused(1, "c.sigmf-meta", "not UTF-8", "encoding")


def test_a_missing_file_with_a_plain_name_is_not_blamed_on_the_encoding(estimate):
    save_in("shift_jis", write_pair("c", SAMPLES, header={"core:dataset": "gone.bin", "core:author": "表示"}))
    estimate("c").refused(1, "'gone.bin' is missing")
