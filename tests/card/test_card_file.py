import json
import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from meterseal import CardError, InputError, MetersealError, open_card
from meterseal.card._sim import CARD_FILE
from meterseal.esam import MeterKeys, issue_esam
from tests.support import meterseal, ok


@pytest.fixture
def path(tmp_path):
    with open_card(f"sim:{tmp_path / 'a.card'}", create=True) as card:
        issue_esam(card, MeterKeys("1"))
    return tmp_path / "a.card"


def test_a_change_is_on_disk_before_its_reply_and_a_read_writes_nothing(path):
    with open_card(f"sim:{path}") as card:
        ok(card, "00D68500", b"\xca\xfe")
        assert "cafe" in path.read_text()
        inode = path.stat().st_ino
        ok(card, "0084000008")
        ok(card, "00D68500", b"\xca\xfe")
        assert path.stat().st_ino == inode
    with open_card(f"sim:{path}") as card:
        assert ok(card, "00B0850002") == b"\xca\xfe"
    assert os.name != "posix" or path.stat().st_mode & 0o777 == 0o600


def test_a_second_process_is_kept_out_under_any_name(path):
    link = path.with_name("link.card")
    link.symlink_to(path)
    with open_card(f"sim:{path}"):
        done = meterseal("apdu", "--card", f"sim:{link}", "0084000004")
        with pytest.raises(MetersealError, match="in use"):
            open_card(f"sim:{path}")
    assert (done.returncode, "in use" in done.stderr) == (1, True)
    open_card(f"sim:{link}").close()


def test_a_missing_file_is_made_only_on_request_and_only_by_a_change(tmp_path):
    with pytest.raises(InputError, match="no card file"):
        open_card(f"sim:{tmp_path / 'new.card'}")
    open_card(f"sim:{tmp_path / 'new.card'}", create=True).close()
    assert not (tmp_path / "new.card").exists()


def test_a_failed_save_leaves_the_file_and_the_card_as_they_were(path, monkeypatch):
    before = path.read_bytes()

    def full(*_):
        raise OSError(28, "No space left on device")

    with open_card(f"sim:{path}") as card:
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            with pytest.raises(CardError, match="No space left"):
                ok(card, "00D68500", b"\xca\xfe")
        assert ok(card, "00B0850002") == bytes(2)
    assert path.read_bytes() == before
    assert not list(path.parent.glob(".*"))


@given(data=st.data())
def test_a_damaged_file_is_refused_and_left_alone(path, data):
    good = path.read_bytes()
    at = data.draw(st.integers(0, len(good) - 3))
    damaged = good[:at] + data.draw(st.sampled_from([b"", b"~" + good[at + 1 :], b"\xff" + good[at:]]))
    copy = path.with_name("damaged.card")
    copy.write_bytes(damaged)
    with pytest.raises(InputError, match="damaged"):
        open_card(f"sim:{copy}", create=True)
    assert copy.read_bytes() == damaged


@pytest.mark.parametrize(
    "applets", [{"other": {"0": "00"}}, {"esam": {"99": "01"}}, {"esam": {"-1": "01"}}, {"esam": {"6": "01"}}, [], None]
)
def test_slots_that_fit_no_applet_are_damage(path, applets):
    path.write_bytes(CARD_FILE.dump({"applets": applets}))
    with pytest.raises(InputError, match="damaged"):
        open_card(f"sim:{path}")


def test_a_later_version_asks_for_an_upgrade(path):
    path.write_bytes(type(CARD_FILE)(CARD_FILE.what, 2).dump({}))
    with pytest.raises(InputError, match="version 2; upgrade"):
        open_card(f"sim:{path}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_a_file_that_an_editor_saved_again_opens(path, encoding):
    path.write_bytes(json.dumps(json.loads(path.read_text()), indent=4).replace("\n", "\r\n").encode(encoding))
    with open_card(f"sim:{path}") as card:
        assert ok(card, "00B0821E06")[-1] == 1
