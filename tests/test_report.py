from datetime import UTC, datetime, timedelta
from pathlib import Path

from meterseal import __version__, link
from meterseal.card import open_card
from meterseal.esam import MeterKeys, issue_esam
from meterseal.eseal import Authority
from meterseal.keys import KeyService, Role, open_keys
from meterseal.meter import Meter
from tests.browser import viewing
from tests.conformance.test_faulty_meters import FAULTS
from tests.headend.site import IMAGE, Site

HOSTILE = "<img src=x onerror=alert(1)>"


def header(page):
    """The facts, without the two that every report has."""
    facts = dict(zip(*(page.locator(f".facts {cell}").all_inner_texts() for cell in ("dt", "dd")), strict=True))
    made = datetime.strptime(facts.pop("Made"), "%Y-%m-%d %H:%M:%S UTC%z")
    assert abs(datetime.now(UTC) - made) < timedelta(minutes=5)
    assert facts.pop("By") == f"meterseal {__version__}"
    return facts


def assert_lanes(section, *parties):
    """These are drawn, over the whole width, and the arrows run between them."""
    lanes = section.locator(".parties b")
    assert lanes.all_inner_texts() == list(parties)
    boxes = [lane.bounding_box() for lane in lanes.all()]
    assert abs(boxes[-1]["x"] + boxes[-1]["width"] - boxes[0]["x"] - section.bounding_box()["width"]) < 2
    centres = {party: box["x"] + box["width"] / 2 for party, box in zip(parties, boxes, strict=True)}
    for party in set(parties) - {"meter"}:
        arrow = section.locator(f".message.{party} > summary").first.bounding_box()
        left, right = sorted((centres[party], centres["meter"]))
        assert abs(arrow["x"] - left) < 2
        assert abs(arrow["x"] + arrow["width"] - right) < 2


def test_the_demos_messages_run_between_the_right_parties_and_open_into_fields(cli):
    cli("demo --report demo.html")
    with viewing(Path("demo.html")) as page:
        assert page.locator("body > p .badge").all_inner_texts() == ["13 passed"]
        assert page.locator(".message.invalid").count() == 0
        for title in ("A certified image", "A recharge"):
            page.get_by_text(title).first.click()
        section = page.locator(".section", has=page.locator("b", has_text="A recharge"))
        assert_lanes(section, "meter", "chip", "card")
        assert_lanes(page.locator(".section[open]").first, "head-end", "meter", "chip")
        facts = header(page)
        assert facts["Meter"] == "000000001001, meterseal's simulated reference meter"
        assert (facts["ESAM cipher"], facts["ESAM keys"]) == ("AES", "the public test keys")
        assert "AES-GCM" in facts["DLMS"]
        replies = "\n".join(page.locator(".section[open] .reply > summary").all_inner_texts())
        for value in ("verdict installed", "challenge ", "amount 150.00 yuan"):
            assert f"9000 done · {value}" in replies
        assert page.locator(".hint").count() == 1
        assert page.locator("div.section", has_text="The audit log").locator("summary").count() == 0
        assert page.locator("div.section", has_text="The audit log").is_visible()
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
        assert header(page)["Tests"] == "only local-8, local-17"
        assert "secret bytes]" in "".join(page.locator(".reply > summary").all_text_contents())
        closed = page.locator(".section:not([open])")
        assert not closed.locator("table").is_visible()
        page.emulate_media(media="print")
        assert [closed.locator(part).is_visible() for part in ("table", ".diagram")] == [True, False]
        page.emulate_media(media="screen")
        page.set_viewport_size({"width": 360, "height": 700})
        assert_lanes(failed, "meter", "chip", "card")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    text, keys = Path("c.html").read_text(encoding="utf-8").replace(" ", ""), MeterKeys("1001", service=service)
    secrets = [
        secret
        for role in (Role.WALLET, Role.CARD_AUTH, Role.CONTROL)
        for secret in (keys.block(role, 1), keys.loaded(1).key(role).value())
    ]
    on_the_wire = [bytes(byte + 0x33 & 0xFF for byte in secret[::-1]) for secret in secrets]
    assert [secret for secret in secrets + on_the_wire if secret[:8].hex().upper() in text.upper()] == []


def test_the_header_names_the_users_meter_its_line_and_its_cipher(cli):
    cli("init --lab")
    issue_esam(esam := open_card("sim:"), MeterKeys("77", "sm4"))
    with link.serve("tcp:0", Meter(esam, kind="remote").session) as server:
        meter = f"--line {server.name} --meter-number 77 --kind remote --suite sm4"
        cli(f"conformance {meter} --only remote-2 --yes --report c.html")
    with viewing(Path("c.html")) as page:
        facts = header(page)
        assert facts["Meter"].startswith("000000000077 (as read from the meter), the user's own")
        assert (facts["Line"], facts["ESAM cipher"][:3]) == (server.name, "SM4")
        assert_lanes(page.locator(".section"), "head-end", "meter")
        assert page.locator(".reply > summary", has_text="authentication done · random2").first.is_visible()


def test_an_interrupted_run_says_so(cli, monkeypatch):
    def interrupt(result):
        raise KeyboardInterrupt

    monkeypatch.setattr("meterseal.cli._conformance._show", interrupt)
    cli("conformance --report c.html", 130)
    assert "interrupted, so this report is incomplete" in Path("c.html").read_text(encoding="utf-8")


def test_a_logs_header_says_only_what_its_frames_prove(cli):
    Path("card.log").write_text("> 8432010C0C000013880000000239C626B3\n< 9000\n")
    cli("decode card.log --report d.html")
    with viewing(Path("d.html")) as page:
        assert header(page) == {"Input": "card.log", "Keys at hand": "the public test keys only"}
        assert_lanes(page.locator(".diagram"), "meter", "chip")
    Path("card.log").write_text(cli("demo recharge --trace"), encoding="utf-8")
    cli("decode card.log --report d.html")
    with viewing(Path("d.html")) as page:
        assert (header(page)["ESAM cipher"], header(page)["ESAM keys"]) == ("AES", "public test keys")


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
        facts = header(page)
        assert (facts["Meter"], facts["Line"]) == ("000000001001, as given", f"{server.name}, HDLC")
        assert facts["DLMS asked for"] == "signed, and ciphered with AES-GCM under the agreed key; HLS 7"


def test_users_text_stays_text(cli, service):
    Path("c.der").write_bytes(Authority.create(service).certify(b"image", HOSTILE, 1).der)
    cli("decode c.der --report d.html")
    with viewing(Path("d.html")) as page:
        page.locator(".message > summary").click()
        assert page.get_by_text(HOSTILE).last.is_visible()


def test_a_report_replaces_no_other_file(cli):
    assert "must end in .html" in cli("demo --report keys.json", 2)
