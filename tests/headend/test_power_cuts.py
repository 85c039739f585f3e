"""Whenever the meter is killed, it comes back with the old or the new firmware, and the eSeal agrees."""

import itertools
import shutil
import subprocess
import sys

import pytest

from meterseal import MetersealError, _files
from meterseal.meter import Meter
from tests.headend.site import IMAGE, Site
from tests.support import refused


class Killed(BaseException):
    pass


def test_killed_before_each_write_to_its_folder_or_its_card(service, tmp_path, monkeypatch):
    (tmp_path / "built").mkdir()
    site, write, outcomes = Site(service, folder=tmp_path / "built"), _files.write, []
    site.meter.close()
    for cut in itertools.count():
        folder, writes = shutil.copytree(site.folder, tmp_path / str(cut)), itertools.count()
        site.meter = Meter.open(folder)

        def dying(*arguments, writes=writes, cut=cut, **named):
            if next(writes) >= cut:
                raise Killed
            write(*arguments, **named)

        with monkeypatch.context() as patch:
            patch.setattr(_files, "write", dying)
            try:
                site.update()
                break
            except Killed:
                site.meter._owned.close()
        with Meter.open(folder) as site.meter:
            outcomes.append(site.releases())
            site.update()
            assert (site.releases(), len(site.log().installs)) == ((2, 2), 2)
    site.meter.close()
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] == [(1, 1), (2, 2)]


@pytest.mark.parametrize("step", ["action 18/3", "action 18/4"])
def test_a_served_meter_that_is_killed_keeps_its_blocks(service, tmp_path, step):
    site = Site(service, folder=tmp_path)
    site.meter.close()
    command = [sys.executable, "-m", "meterseal", "meter", "serve", tmp_path, "--dlt645", "tcp:0", "--dlms", "tcp:0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            line = [server.stdout.readline() for _ in range(2)][1].split()[-1]
            with pytest.raises(MetersealError):
                site.update(line, on_step=lambda now: now == step and server.kill(), attempts=1)
        finally:
            server.kill()
    with Meter.open(tmp_path) as site.meter:
        assert site.releases() in ((1, 1), (2, 2))
        assert (site.update().blocks_sent, site.releases()) == (0, (2, 2))


def test_a_changed_slot_or_a_swapped_card_does_not_boot(service, tmp_path):
    for name in "abc":
        (tmp_path / name).mkdir()
    changed = Site(service, folder=tmp_path / "a")
    swapped, donor = (Site(service, folder=tmp_path / name, like=changed) for name in "bc")
    with swapped.meter._core.working():
        swapped.meter._core.state.seal.pinned_key = donor.meter._core.state.seal.pinned_key
    for site in (changed, swapped, donor):
        site.meter.close()
    (tmp_path / "a/slot0.bin").write_bytes(b"release 1, patched")
    for site in (swapped, changed):
        with Meter.open(site.folder) as site.meter, refused("no-firmware"):
            site.meter.consume(1)
    with Meter.open(changed.folder) as changed.meter:
        changed.update(image=IMAGE)
        assert changed.releases() == (2, 2)
