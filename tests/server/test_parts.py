"""What can be tested of the server with nothing listening."""

import asyncio
import socket

import pytest

from bluesky_symbayes.cli import main
from bluesky_symbayes.server._journal import CampaignJournal
from bluesky_symbayes.server._limits import Limits, Refusal
from bluesky_symbayes.server._listening import check_exposure
from bluesky_symbayes.server._served import ServedCampaign
from tests.server.serving import LIFETIME, TOKEN


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.7", "table.example"])
def test_listening_beyond_loopback_must_be_asked_for(host, monkeypatch, capsys):
    monkeypatch.setattr(socket, "create_server", lambda *_, **__: pytest.fail("it would listen"))
    assert main(["serve", "--host", host]) == 1
    assert "--allow-remote" in capsys.readouterr().err
    check_exposure(host, True, TOKEN)
    with pytest.raises(ValueError, match="16 characters"):
        check_exposure(host, True, "short")


def test_a_token_must_fit_in_a_header():
    check_exposure("localhost", False, "short")
    with pytest.raises(ValueError, match="no space"):
        check_exposure("127.0.0.1", False, "two words")


def test_a_journal_that_is_cut_at_any_byte_goes_on_from_its_last_whole_entry(tmp_path):
    journal = CampaignJournal(path := tmp_path / "journal")
    journal.append({"n": 1})
    first = journal.size
    journal.append({"n": 2, "text": "two\nlines"})
    whole = path.read_bytes()
    zeroed = whole[:first] + bytes(5) + whole[first + 5 :]
    for left in [*(whole[:end] for end in range(first, len(whole))), zeroed]:
        path.write_bytes(left)
        journal = CampaignJournal(path)
        assert list(journal.read()) == [{"n": 1}]
        journal.append({"n": 3})
        assert list(CampaignJournal(path).read()) == [{"n": 1}, {"n": 3}]


def test_damage_within_a_journal_is_not_passed_over(tmp_path):
    (path := tmp_path / "journal").write_bytes(b'{"n": 1}\n{"n\0\0\0}\n{"n": 3}\n')
    with pytest.raises(ValueError):
        list(CampaignJournal(path).read())


@pytest.mark.server
def test_a_model_that_takes_too_long_is_refused_and_leaves_nothing(tmp_path):
    campaign = ServedCampaign(tmp_path, "slow", Limits(seconds=0.001))
    with pytest.raises(Refusal, match=r"limit of 0\.001 s") as refusal:
        asyncio.run(campaign.open({"model": LIFETIME}, None))
    assert (refusal.value.status, refusal.value.field) == (413, "model")
    assert not campaign.state and not list(tmp_path.iterdir())
