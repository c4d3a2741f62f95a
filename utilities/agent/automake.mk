# ovs-vxoam-agent, with its eBPF programs built in.
MAN_ROOTS += vxoam/utilities/agent/ovs-vxoam-agent.8.in
CLEANFILES += vxoam/utilities/agent/ovs-vxoam-agent.8 \
	vxoam/datapath-bpf/object.c $(vxoam_bpf_objects)
if VXOAM_AGENT
sbin_PROGRAMS += vxoam/utilities/ovs-vxoam-agent
man_MANS += vxoam/utilities/agent/ovs-vxoam-agent.8
vxoam_unit_DATA += vxoam/utilities/agent/ovs-vxoam-agent.service
endif
nodist_vxoam_utilities_ovs_vxoam_agent_SOURCES = vxoam/datapath-bpf/object.c
vxoam_utilities_ovs_vxoam_agent_LDADD = \
	vxoam/liboam.la lib/libopenvswitch.la -lbpf

vxoam_bpf_objects = \
	vxoam/datapath-bpf/tenant.bpf.o vxoam/datapath-bpf/uplink.bpf.o
$(vxoam_bpf_objects): %.o: %.c \
		vxoam/datapath-bpf/common.h vxoam/datapath-bpf/maps.h
	$(AM_V_GEN)$(MKDIR_P) $(@D) && \
	$(BPF_CC) $(BPF_CFLAGS) -Wall -Wextra -I$(srcdir) -c -o $@ $<
vxoam/datapath-bpf/object.c: $(vxoam_bpf_objects)
	$(AM_V_GEN){ \
	  echo '#include <stddef.h>'; \
	  for name in tenant uplink; do \
	    echo "const unsigned char vxoam_bpf_$$name[]"; \
	    echo '    __attribute__((aligned(8))) = {'; \
	    od -An -v -tu1 $(@D)/$$name.bpf.o | sed 's/[0-9][0-9]*/&,/g'; \
	    echo '};'; \
	    echo "const size_t vxoam_bpf_$${name}_size = sizeof vxoam_bpf_$$name;"; \
	  done; \
	} >$@.tmp && mv $@.tmp $@
