from pathlib import Path

from meterseal import link
from meterseal.esam import MeterKeys
from meterseal.eseal import Authority
from meterseal.keys import KeyService, Role, open_keys
from tests.browser import viewing
from tests.conformance.test_faulty_meters import FAULTS
from tests.headend.site import IMAGE, Site

HOSTILE = "<img src=x onerror=alert(1)>"


def test_the_demos_messages_run_between_the_right_parties_and_open_into_fields(cli):
    cli("demo --report demo.html")
    with viewing(Path("demo.html")) as page:
        assert page.locator("body > p .badge").all_inner_texts() == ["12 passed"]
        assert page.locator(".message > summary.failed").count() == 0
        for title in ("A certified image", "A recharge"):
            page.get_by_text(title).first.click()
        section = page.locator(".section", has=page.locator("b", has_text="A recharge"))
        centres = [
            box["x"] + box["width"] / 2 for box in (b.bounding_box() for b in section.locator(".parties b").all())
        ]
        for line, (left, right) in {"head-end": (0, 1), "chip": (1, 2), "card": (1, 3)}.items():
            arrow = page.locator(f".section[open] .message.{line} > summary").first.bounding_box()
            assert abs(arrow["x"] - centres[left]) < 2
            assert abs(arrow["x"] + arrow["width"] - centres[right]) < 2
        recharge = section.locator(".message.chip.right", has_text="84 32 01 0C").first
        assert not recharge.get_by_text("50.00 yuan").first.is_visible()
        recharge.locator("summary").click()
        assert recharge.get_by_text("50.00 yuan").first.is_visible()


def test_a_failed_step_shows_expected_came_and_clause_and_no_key(cli, monkeypatch):
    service = KeyService.in_memory()
    monkeypatch.setattr(KeyService, "in_memory", lambda: service)
    FAULTS["local-8"][0](monkeypatch)
    cli("conformance --only local-8 --only local-17 --report c.html", 1)
    with viewing(Path("c.html")) as page:
        failed = page.locator(".section[open]")
        assert "clause 9.1.1.2.4" in failed.locator("summary").first.inner_text()
        assert failed.locator("tr:has(.failed) td").all_inner_texts()[1:] == [
            "another customer's number",
            "customer-number",
            "ok",
        ]
    text, keys = Path("c.html").read_text(encoding="utf-8").replace(" ", ""), MeterKeys("1001", service=service)
    secrets = [
        secret
        for role in (Role.WALLET, Role.CARD_AUTH, Role.CONTROL)
        for secret in (keys.block(role, 1), keys.loaded(1).key(role).value())
    ]
    on_the_wire = [bytes(byte + 0x33 & 0xFF for byte in secret[::-1]) for secret in secrets]
    assert [secret for secret in secrets + on_the_wire if secret[:8].hex().upper() in text.upper()] == []


def test_a_refused_update_is_reported_with_its_plain_texts(cli):
    cli("init")
    site = Site(open_keys("home"))
    Path("fw.bin").write_bytes(IMAGE + b"!")
    Path("fw.der").write_bytes(site.certificate.der)
    with link.serve("tcp:0", site.meter.dlms_session) as server:
        cli(f"update fw.bin --certificate fw.der --line {server.name} --meter-number 1001 --report u.html", 1)
    with viewing(Path("u.html")) as page:
        assert "not the one that was certified" in page.locator("summary").first.inner_text()
        assert page.locator(".message > summary", has_text="image_verify").first.is_visible()


def test_users_text_stays_text(cli, service):
    Path("c.der").write_bytes(Authority.create(service).certify(b"image", HOSTILE, 1).der)
    cli("decode c.der --report d.html")
    with viewing(Path("d.html")) as page:
        page.locator(".message > summary").click()
        assert page.get_by_text(HOSTILE).last.is_visible()


def test_a_report_replaces_no_other_file(cli):
    assert "must end in .html" in cli("demo --report keys.json", 2)
