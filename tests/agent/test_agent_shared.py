"""The tests of the patched switch, with agents in its place."""

from agent_lab import run_shared
from harness import cases, time_limit

# Those that need only what the agent has, and no Open vSwitch command.
BY_MODULE = {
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
    "monitor_mtu": """icmp_is_filtered:underlay=6 narrow_on_the_way_back_only
        one_path_drops_large_packets mtu_from_icmp_does_not_flap""",
    "steer": "hold_down nothing_is_steered_without_a_good_port",
    "steer_traffic": """counts_move_flows_without_probes
        flows_spread_over_all_that_fit hold_down_gives_way
        lost_packets_are_counted table_outlasts_a_silent_peer wire_format""",
    "pmtu": """host_learns_the_exact_mtu
        host_learns_the_exact_mtu:place=middle,mtu=1400,tenant=4,underlay=6
        host_learns_the_exact_mtu:place=middle,mtu=1400,tenant=6,underlay=4
        host_learns_the_exact_mtu:place=middle,mtu=1300,tenant=6,underlay=6
        each_remote_has_its_own_mtu narrowest_of_equal_cost_paths_holds_for_all
        later_packets_are_answered_in_the_datapath
        counters_show_in_text_and_json widened_link_is_used_again
        uplink_mtu_is_followed_both_ways fragments_are_judged_one_by_one
        ipv6_always_gets_1280 ipv6_rescue_can_be_turned_off
        mss_clamp_saves_hosts_that_ignore_errors:tenant=6,underlay=4
        mss_clamp_never_raises_the_mss vtep_still_finds_its_own_path_mtu
        error_passes_a_router_with_strict_rp_filter""",
    "pmtu_offload": """tso_buffer_is_judged_by_its_segments
        ipv6_rescue_with_tso mss_clamp_with_offloads""",
    "traceroute": """simple_overlay_has_four_hops:tenant=6,underlay=4
        overlay_routers_make_six_hops ecn_bits_are_ignored
        each_hop_answers_as_itself:tenant=4,underlay=6
        tracepath_is_selected_by_its_source_port
        cut_link_shows_the_last_good_hop
        underlay_port_unreachable_is_not_arrival""",
    "traceroute_peers": """trace_lacks_only_the_egress:peer=linux,underlay=4
        flag_never_and_always""",
    "check": """healthy_fabric silent_narrow_link dead_spine missing_vni
        lossy_link:reporting=True blocked_tunnel_port peer_with_oam_off
        narrow_link_that_tenants_are_told_of settings_that_differ
        mtu_names_the_link""",
    "watch": "report_blames_only_the_lossy_path",
    "names": "monitor_learns_names",
    "real_fabrics": """peer_without_oam_behind_a_filter nat_before_the_peer
        only_the_tunnels_address_is_routed""",
}
SHARED = [f"{module}.{name}" for module, names in BY_MODULE.items()
          for name in names.split()]


@time_limit(240)
@cases(test=SHARED)
def test_as_agent(lab, test):
    run_shared(lab, "agent", test)
