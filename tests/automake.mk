# The test programs.  Each is on the $PATH of both test suites.

vxoam_check_programs = $(vxoam_replay_programs)
noinst_PROGRAMS += $(vxoam_check_programs)

vxoam_check_programs += vxoam/tests/test-echo-codec
vxoam_tests_test_echo_codec_SOURCES = vxoam/tests/echo/test-echo-codec.c
vxoam_tests_test_echo_codec_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-echo-sim
vxoam_tests_test_echo_sim_SOURCES = \
	vxoam/tests/base/dump-counters.c \
	vxoam/tests/echo/test-echo-sim.c
vxoam_tests_test_echo_sim_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-lib
vxoam_tests_test_lib_SOURCES = vxoam/tests/base/test-lib.c
vxoam_tests_test_lib_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-pd-fabric
vxoam_tests_test_pd_fabric_SOURCES = \
	vxoam/tests/base/dump-counters.c \
	vxoam/tests/paths/fabric-sim.c \
	vxoam/tests/paths/fabric-sim.h \
	vxoam/tests/paths/test-pd-fabric.c
vxoam_tests_test_pd_fabric_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-pd-codec
vxoam_tests_test_pd_codec_SOURCES = vxoam/tests/paths/test-pd-codec.c
vxoam_tests_test_pd_codec_LDADD = lib/libopenvswitch.la

vxoam_scenario_sources = \
	vxoam/tests/base/dump-counters.c \
	vxoam/tests/monitor/monitor-sim.c \
	vxoam/tests/monitor/monitor-sim.h \
	vxoam/tests/monitor/scenario.c \
	vxoam/tests/monitor/scenario.h

vxoam_check_programs += vxoam/tests/test-monitor-sim
vxoam_tests_test_monitor_sim_SOURCES = \
	$(vxoam_scenario_sources) vxoam/tests/monitor/test-monitor-sim.c
vxoam_tests_test_monitor_sim_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-steer-sim
vxoam_tests_test_steer_sim_SOURCES = \
	$(vxoam_scenario_sources) vxoam/tests/monitor/test-steer-sim.c
vxoam_tests_test_steer_sim_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/bench-monitor
vxoam_tests_bench_monitor_SOURCES = \
	vxoam/tests/monitor/bench-monitor.c \
	vxoam/tests/monitor/monitor-sim.c \
	vxoam/tests/monitor/monitor-sim.h
vxoam_tests_bench_monitor_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/test-monitor
vxoam_tests_test_monitor_SOURCES = vxoam/tests/monitor/test-monitor.c
vxoam_tests_test_monitor_LDADD = lib/libopenvswitch.la

vxoam_check_programs += vxoam/tests/too-big-controller
vxoam_tests_too_big_controller_SOURCES = vxoam/tests/pmtu/too-big-controller.c
vxoam_tests_too_big_controller_LDADD = lib/libopenvswitch.la

# The whole OAM module, without ofproto.
vxoam_check_programs += vxoam/tests/test-oam
vxoam_tests_test_oam_SOURCES = \
	vxoam/tests/oam/memory.c \
	vxoam/tests/oam/memory.h \
	vxoam/tests/oam/test-oam.c
vxoam_tests_test_oam_LDADD = vxoam/liboam.la lib/libopenvswitch.la
