import gzip
import os
import shutil
import threading

import pytest

from hushpoint.readings import Readings

HEADER = "time,other,value\n"


def rows(values):
    return "".join(f"{1_700_000_000 + value},0.5,{value}\n" for value in values)


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def log(tmp_path):
    (path := tmp_path / "pump.csv").write_text(HEADER + rows(range(3)))
    return path


@pytest.fixture
def once(tap, log):
    return lambda position=None, **keys: tap("file", position, path=log, column="value", **keys).until_end()


@pytest.fixture
def follow(tap, log):
    return lambda position=None, **keys: tap("file", position, path=log, column="value", follow=True, **keys)


def test_a_file_that_has_grown_goes_on_and_another_starts_again(once, log):
    first = once()
    assert (first.values, first.reader.ended) == ([0, 1, 2], True)
    assert once(first.position).values == []
    append(log, rows([3]))
    grown = once(first.position)
    assert grown.values == [3]
    log.write_text(HEADER + rows(range(4, 9)))
    assert once(grown.position).values == [4, 5, 6, 7, 8]
    log.write_text(HEADER + rows(range(2)))
    assert once(grown.position).values == [0, 1]


@pytest.mark.parametrize(
    ("keys", "newest_first"),
    [
        ({"rate": 100_000}, False),
        ({"rate": 100_000}, True),
        ({"sample_every": 0.02}, False),
        ({"sample_every": 0.02}, True),
    ],
    ids=str,
)
def test_a_kill_after_any_batch_repeats_and_loses_nothing(once, log, keys, newest_first):
    lines = [rows([at]) if at % 97 else f"{1_700_000_000 + at},0.5,NAN\n" for at in range(1, 4900) if at % 1000 > 20]
    log.write_text(HEADER + "".join(lines[::-1] if newest_first else lines))
    keys = {**keys, "stale_after": 5} if "sample_every" in keys else keys
    whole = once(**keys)
    assert whole.values[0] == 21
    assert whole.values[-1] == 4899
    assert whole.gaps > 40
    batches = [batch for batch in whole.batches if batch.done_at is None]
    for cut in range(0, len(batches), max(1, len(batches) // 3)):
        kept = batches[: cut + 1]
        joined = Readings.join([*(batch.readings for batch in kept), once(kept[-1].position, **keys).readings])
        assert (joined.values == whole.readings.values).all()
        assert (joined.times == whole.readings.times).all()
        assert joined.skipped == whole.gaps


def test_later_rows_settle_the_order_of_day_and_month(once, log):
    log.write_text("time,value\n" + "01/02/2024 10:00,1\n" * 5000 + "13/02/2024 10:00,2\n")
    assert once().readings.times[[0, -1]].tolist() == [1706781600, 1707818400]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "empty"), (HEADER, "no numbers"), (HEADER + "1700000000,1,NAN\n" * 5000, "holds no numbers")],
    ids=["empty", "header", "gaps"],
)
def test_a_file_without_readings_is_an_error_every_time(once, log, text, cause):
    log.write_text(text)
    failed = once(once().position)
    assert cause in failed.problem
    assert (failed.reader.error.exit_status, failed.reader.ended) == (2, False)


def test_a_newest_first_file_cannot_be_followed(follow, log):
    log.write_text(HEADER + rows([3, 2, 1]))
    reading = follow()
    assert reading.until(lambda: "newest row first" in reading.problem).values == []


def test_a_missing_file_is_awaited_and_so_is_the_end_of_a_line(follow, log):
    log.unlink()
    reading = follow()
    reading.until(lambda: "no file" in reading.problem)
    log.write_text(HEADER + rows([1]) + "1700000020,0.5,2")
    reading.until_count(1)
    append(log, "0\n")
    assert (reading.until_count(2).values, reading.problem) == ([1, 20], "")


@pytest.mark.parametrize("header", [HEADER, "", "value,time\n"])
def test_a_renamed_file_is_finished_first(follow, log, header):
    reading = follow().until_count(3)
    with log.open("a", buffering=1) as logger:
        log.rename(log.with_name("pump.csv.1"))
        log.touch()
        logger.write(rows([3]))
        reading.until_count(4)
        logger.write(rows([4]))
    append(log, header + ("5,1700000005\n" if header.startswith("value") else rows([5])))
    assert (reading.until_count(6).values, reading.gaps) == ([0, 1, 2, 3, 4, 5], 0)


@pytest.mark.parametrize("appends", [True, False])
@pytest.mark.parametrize("while_down", [True, False])
def test_copytruncate_loses_nothing(follow, log, appends, while_down):
    before = follow().until_count(3)
    if while_down:
        before.stop()
    with log.open("a" if appends else "r+", buffering=1) as logger:
        logger.seek(0, os.SEEK_END)
        logger.write(rows([3]))
        shutil.copy(log, log.with_name("pump.csv.1"))
        os.truncate(log, 0)
        logger.write(rows(range(4, 20)))
    if while_down:
        assert follow(before.position).until_count(17).values == list(range(3, 20))
    else:
        assert before.until_count(20).values == list(range(20))


def test_rotations_while_the_agent_is_down_are_read_in_order(follow, log):
    position = follow().until_count(3).stop().position
    append(log, rows([3]))
    log.rename(log.with_name("pump.csv.4"))
    texts = {"pump.csv.3": HEADER, "pump.csv.2": rows([4]), "pump.csv.1": "\n", "pump-2.csv": rows([99])}
    for age, (name, text) in enumerate(texts.items(), 1):
        log.with_name(name).write_text(text)
        os.utime(log.with_name(name), (0, log.with_name("pump.csv.4").stat().st_mtime + age))
    log.write_text(rows([5]))
    assert follow(position).until_count(3).values == [3, 4, 5]


def test_a_steady_sensors_new_file_is_not_taken_for_its_old_one(follow, log):
    log.write_text("value\n" + "7\n" * 3)
    position = follow().until_count(3).stop().position
    log.rename(log.with_name("pump-20240131.csv"))
    log.write_text("value\n" + "7\n" * 4 + "8\n")
    reading = follow(position)
    assert reading.until(lambda: 8 in reading.values).values == [7, 7, 7, 7, 8]


def test_an_old_file_that_is_gone_is_reported(follow, log, caplog):
    position = follow().until_count(3).stop().position
    log.write_text(HEADER + rows([7]))
    assert follow(position).until_count(1).values == [7]
    assert "cannot be found" in caplog.text


def test_a_longer_copy_in_the_files_place_is_not_read_twice(follow, log):
    reading = follow().until_count(3)
    (copy := log.with_name("copy")).write_text(log.read_text() + rows([3]))
    copy.replace(log)
    assert reading.until_count(4).values == [0, 1, 2, 3]


def test_what_is_assumed_about_a_file_is_logged(once, log, caplog):
    caplog.set_level("INFO", "device_agent")
    log.write_text("time,value\n45303.25,1\n45303.5,2\n45303.75,3\n")
    assert len(set(once().readings.times)) == 1
    assert "the readings have no times" in caplog.text


def test_a_followed_file_of_words_is_a_problem_until_it_has_rows(follow, log):
    log.write_text("no sensor\n" * 5)
    reading = follow()
    assert "no readings found so far" in reading.until(lambda: reading.problem).problem
    append(log, HEADER + rows(range(3)))
    assert reading.until(lambda: len(reading.readings) == 3 and not reading.problem).values == [0, 1, 2]


def test_what_is_written_during_a_pass_belongs_to_the_next_pass(source_of, log):
    log.write_text("value\n" + "1\n" * 100_000)
    batches, began = source_of("file", path=log, follow=True).batches(None, threading.Event()), {}
    for batch in batches:
        if len(batch.readings) and not began:
            with log.open("a") as file:
                file.write("2\n")
        began |= dict.fromkeys(batch.readings.values.tolist(), batch.began)
        if 2 in began:
            break
    assert began[1] < began[2]


def test_rotated_files_that_were_compressed_meanwhile_are_read_in_order(follow, log):
    position = follow().until_count(3).stop().position
    texts = {"pump.csv.3.gz": log.read_text() + rows([3]), "pump.csv.2.gz": rows([4]), "pump.csv.1": rows([5])}
    texts["pump.csv.1.gz"] = rows([5])  # it is being compressed just now
    for age, (name, text) in enumerate(texts.items(), 1):
        log.with_name(name).write_bytes(gzip.compress(text.encode()) if "gz" in name else text.encode())
        os.utime(log.with_name(name), (0, log.stat().st_mtime + age))
    log.write_text(rows([6]))
    reading = follow(position)
    assert reading.until(lambda: 6 in reading.values).values == [3, 4, 5, 6]


def test_a_compressed_file_or_a_document_is_read_once_and_not_followed(once, follow, log):
    log.write_bytes(gzip.compress(log.read_bytes()))
    first, followed = once(), follow()
    assert (first.values, once(first.position).values) == ([0, 1, 2], [])
    assert followed.until(lambda: "cannot be followed" in followed.problem).values == []
    log.write_text('[{"value": 4}, {"value": 5}]')
    assert once().values == [4, 5]


def test_a_counter_loses_no_rate_at_a_restart_and_can_be_turned_off(follow, log):
    first = follow(counter=True).until_count(2).stop()
    append(log, "1700000004,0.5,8\n")
    second = follow(first.position, counter=True).until_count(1).stop()
    append(log, rows([9]))
    assert (first.values, second.values, follow(second.position).until_count(1).values) == ([1, 1], [3], [9])


def test_a_counter_that_reports_on_change_reads_zero_in_between(once, log):
    log.write_text("time,value\n1700000000,5\n1700000030,25\n")
    assert once(counter=True, sample_every=10).values == [0, 0, 2]
