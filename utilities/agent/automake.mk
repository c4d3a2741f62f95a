# ovs-vxoam-agent, with its eBPF programs built in.
MAN_ROOTS += vxoam/utilities/agent/ovs-vxoam-agent.8.in
CLEANFILES += vxoam/utilities/agent/ovs-vxoam-agent.8 \
	vxoam/datapath-bpf/object.c vxoam/datapath-bpf/uplink.bpf.o
if VXOAM_AGENT
sbin_PROGRAMS += vxoam/utilities/ovs-vxoam-agent
man_MANS += vxoam/utilities/agent/ovs-vxoam-agent.8
vxoam_unit_DATA += vxoam/utilities/agent/ovs-vxoam-agent.service
endif
nodist_vxoam_utilities_ovs_vxoam_agent_SOURCES = vxoam/datapath-bpf/object.c
vxoam_utilities_ovs_vxoam_agent_LDADD = \
	vxoam/liboam.la lib/libopenvswitch.la -lbpf

vxoam/datapath-bpf/uplink.bpf.o: \
		vxoam/datapath-bpf/uplink.bpf.c vxoam/datapath-bpf/maps.h
	$(AM_V_GEN)$(BPF_CC) $(BPF_CFLAGS) -Wall -Wextra -I$(srcdir) -c -o $@ \
	  $(srcdir)/vxoam/datapath-bpf/uplink.bpf.c
vxoam/datapath-bpf/object.c: vxoam/datapath-bpf/uplink.bpf.o
	$(AM_V_GEN){ \
	  echo '#include <stddef.h>'; \
	  echo 'const unsigned char vxoam_bpf_object[]'; \
	  echo '    __attribute__((aligned(8))) = {'; \
	  od -An -v -tu1 vxoam/datapath-bpf/uplink.bpf.o | sed 's/[0-9][0-9]*/&,/g'; \
	  echo '};'; \
	  echo 'const size_t vxoam_bpf_object_size = sizeof vxoam_bpf_object;'; \
	} >$@.tmp && mv $@.tmp $@
