"""Each scene of tests/support/scenes.py, as a network may report it.

The views, the address families and the seeds take turns. `python -m benchmarks.detection` tries
every combination.
"""

import numpy as np
import pytest

from tests.support.scenes import FLOODS, HARMLESS, PROBES, play
from tests.support.traffic import EPOCH, VIEWS


def in_turn(scenes, views, count):
    cases = [
        (
            name,
            views[(place + turn * (len(views) // count)) % len(views)],
            (4, 6)[(place // 2 + turn) % 2],
        )
        for place, name in enumerate(scenes)
        for turn in range(count)
    ]
    return pytest.mark.parametrize(("name", "view", "family"), cases)


@in_turn(FLOODS, VIEWS, 2)
def test_a_flood_is_one_incident_found_in_seconds_with_its_times_and_signature(name, view, family):
    stage, run = play(FLOODS[name], view, family)
    assert stage.found(run) == stage.wanted(family)
    attack = np.concatenate(stage.attacks)
    start, end = attack["start"].min(), (attack["start"] + attack["duration"]).max()
    for incident in run.incidents:
        assert incident.detected - EPOCH - start <= 10
        assert incident.start - EPOCH == pytest.approx(start, abs=2)
        assert incident.end - EPOCH == pytest.approx(end, abs=6)
    assert stage.covered(run, family) >= 0.97


@in_turn(PROBES, VIEWS[:3], 1)
def test_a_scan_or_its_like_is_one_incident_with_its_parties_and_times(name, view, family):
    stage, run = play(PROBES[name], view, family)
    assert stage.found(run) == stage.wanted(family)
    (incident,), times = run.incidents, np.concatenate(stage.attacks)["start"]
    assert incident.start - EPOCH == pytest.approx(times.min(), abs=20)
    assert incident.end - EPOCH == pytest.approx(times.max(), abs=20)
    assert stage.covered(run, family) >= 0.97


@in_turn(HARMLESS, VIEWS, 1)
def test_harmless_traffic_raises_nothing(name, view, family):
    assert play(HARMLESS[name], view, family)[1].incidents == []


@pytest.mark.parametrize(
    ("name", "view"),
    [
        ("new_monitoring_host_whose_pings_are_answered", "log"),
        ("logins_that_are_served", "log"),
        ("logins_that_are_served", "flows"),
        ("clients_that_retry_a_dead_server", "flows"),
        ("clients_that_retry_a_dead_resolver", "flows"),
        ("a_proxy_that_retries_a_backend_which_refuses", "flows"),
        ("health_checks_that_fail_from_the_start", "log"),
        ("rare_polls_whose_targets_go_down", "flows"),
        ("new_checks_of_the_own_mail_servers", "flows"),
        ("streams_that_are_controlled_over_another_port", "log"),
    ],
)
def test_what_came_back_clears_a_host_in_the_views_that_tell_it(name, view):
    assert play(HARMLESS[name], view)[1].incidents == []


@pytest.mark.parametrize("only", ["in", "out"])
@pytest.mark.parametrize("name", ["flash_crowd", "quic_downloads", "vpn_tunnels", "peer_to_peer"])
def test_one_direction_alone_is_no_attack_and_is_warned_of(name, only):
    run = play(HARMLESS[name], only=only)[1]
    assert run.incidents == []
    assert any(f"direction {only}," in warning for warning in run.detector.warnings)


@pytest.mark.parametrize(
    "name",
    [
        "syn_flood_on_a_busy_server",
        "ack_flood_whose_victim_resets",
        "gre_flood",
        "udp_flood_in_one_conversation",
        "amplification_against_a_busy_resolver",
        "carpet_of_256_hosts",
    ],
)
def test_floods_are_found_in_sampled_inbound_traffic_alone(name):
    stage, run = play(FLOODS[name], "sampled", only="in")
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("name", ["gre_flood", "carpet_of_4096_hosts"])
def test_floods_are_found_without_networks(name):
    stage, run = play(FLOODS[name], inside=())
    assert stage.found(run) == stage.wanted(4)


@pytest.mark.parametrize("name", ["flash_crowd", "ftp_mirror"])
def test_traffic_without_flags_is_no_attack_and_is_warned_of(name):
    run = play(HARMLESS[name], without=["tcp_flags"])[1]
    assert run.incidents == []
    assert any("no flags" in warning for warning in run.detector.warnings)


def test_without_flags_a_syn_flood_is_called_a_flood():
    run = play(FLOODS["syn_flood_on_a_busy_server"], without=["tcp_flags"])[1]
    assert [incident.kind for incident in run.incidents] == ["flood"]
