"""The tests of the patched switch, with agents in its place."""

import importlib

from harness import cases, time_limit

# Those that need only what the agent has, and no Open vSwitch command.
SHARED = {
    "ping": """client_prints_as_it_goes_and_sums_up_on_interrupt
        cold_start_and_each_target cut_link_is_a_path_down
        ipv6_oam_header_is_mirrored peer_without_oam_is_not_a_path_down
        size_is_the_outer_length""",
    "paths": """broken_link_is_named finds_exactly_the_paths
        link_that_drops_large_packets loss_on_the_way_back_is_no_suspect
        missing_route no_oam_is_not_path_down silent_router
        track_names_the_link_that_kills_a_flow""",
    "monitor": """blocked_tunnel loss_on_the_way_back peer_without_oam
        peer_with_a_low_rate_limit suspects_follow_the_faults wire_format""",
    "monitor_mtu": "one_path_drops_large_packets",
    "steer": "hold_down nothing_is_steered_without_a_good_port",
    "steer_traffic": """counts_move_flows_without_probes
        flows_spread_over_all_that_fit hold_down_gives_way
        lost_packets_are_counted table_outlasts_a_silent_peer wire_format""",
}


@time_limit(240)
@cases(test=[f"{module}.{name}" for module, names in SHARED.items()
             for name in names.split()])
def test_as_agent(lab, test):
    """Runs the first case of 'test'."""
    module, name = test.split(".")
    module = importlib.import_module(f"test_{module}")
    function = getattr(module, f"test_{name}")
    lab.agents = "agent"
    lab.icmp_limit = getattr(module, "ICMP_LIMIT", True)
    function(lab, **getattr(function, "cases", [{}])[0])
