# The utilities, their man pages and their data.  build-aux/ovs-tree lists the C
# files in the folder of each program.

# Units, for a prefix that systemd searches, such as /usr or /usr/local.
vxoam_unitdir = $(prefix)/lib/systemd/system
vxoam_unit_DATA = \
	vxoam/utilities/controller/ovs-vxoam-controller.service \
	vxoam/utilities/transit/ovs-vxoam-transit.service
CLEANFILES += $(vxoam_unit_DATA)

# bash-completion loads the file that has the command's name.
vxoam_completions = $(DESTDIR)$(datadir)/bash-completion/completions
INSTALL_DATA_LOCAL += vxoam-install-completion
vxoam-install-completion:
	$(MKDIR_P) "$(vxoam_completions)"
	$(INSTALL_DATA) $(srcdir)/vxoam/utilities/client/ovs-vxoam-bashcomp.bash \
	  "$(vxoam_completions)/ovs-vxoam"
	ln -sf ovs-vxoam "$(vxoam_completions)/ovs-vxoam-lab"

UNINSTALL_LOCAL += vxoam-uninstall-completion
vxoam-uninstall-completion:
	rm -f "$(vxoam_completions)/ovs-vxoam" "$(vxoam_completions)/ovs-vxoam-lab"

.PHONY: vxoam-install-completion vxoam-uninstall-completion

# ovs-vxoam-lab and its Python package.
bin_SCRIPTS += vxoam/utilities/ovs-vxoam-lab
man_MANS += vxoam/utilities/ovs-vxoam-lab.8
MAN_ROOTS += vxoam/utilities/ovs-vxoam-lab.8.in
CLEANFILES += vxoam/utilities/ovs-vxoam-lab.8

INSTALL_DATA_LOCAL += vxoam-install-lab
vxoam-install-lab:
	for dir in vxoam_lab vxoam_lab/scenes; do \
	  $(MKDIR_P) "$(DESTDIR)$(pkgdatadir)/python/$$dir" && \
	  $(INSTALL_DATA) $(srcdir)/vxoam/utilities/$$dir/*.py \
	    "$(DESTDIR)$(pkgdatadir)/python/$$dir" || exit 1; \
	done

UNINSTALL_LOCAL += vxoam-uninstall-lab
vxoam-uninstall-lab:
	rm -rf "$(DESTDIR)$(pkgdatadir)/python/vxoam_lab"

.PHONY: vxoam-install-lab vxoam-uninstall-lab

# ovs-vxoam.
bin_PROGRAMS += vxoam/utilities/ovs-vxoam
vxoam_utilities_ovs_vxoam_LDADD = lib/libopenvswitch.la
man_MANS += vxoam/utilities/client/ovs-vxoam.8
MAN_ROOTS += vxoam/utilities/client/ovs-vxoam.8.in
CLEANFILES += vxoam/utilities/client/ovs-vxoam.8

# ovs-vxoam-transit.
sbin_PROGRAMS += vxoam/utilities/ovs-vxoam-transit
vxoam_utilities_ovs_vxoam_transit_LDADD = lib/libopenvswitch.la
man_MANS += vxoam/utilities/transit/ovs-vxoam-transit.8
MAN_ROOTS += vxoam/utilities/transit/ovs-vxoam-transit.8.in
CLEANFILES += vxoam/utilities/transit/ovs-vxoam-transit.8

# ovs-vxoam-controller.
sbin_PROGRAMS += vxoam/utilities/ovs-vxoam-controller
vxoam_utilities_ovs_vxoam_controller_LDADD = lib/libopenvswitch.la
man_MANS += vxoam/utilities/controller/ovs-vxoam-controller.8
MAN_ROOTS += vxoam/utilities/controller/ovs-vxoam-controller.8.in
CLEANFILES += vxoam/utilities/controller/ovs-vxoam-controller.8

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

# Prometheus alert rules.
INSTALL_DATA_LOCAL += vxoam-install-alerts
vxoam-install-alerts:
	$(MKDIR_P) "$(DESTDIR)$(pkgdatadir)"
	$(INSTALL_DATA) $(srcdir)/vxoam/utilities/client/vxoam-alerts.yml \
	  "$(DESTDIR)$(pkgdatadir)"

UNINSTALL_LOCAL += vxoam-uninstall-alerts
vxoam-uninstall-alerts:
	rm -f "$(DESTDIR)$(pkgdatadir)/vxoam-alerts.yml"

.PHONY: vxoam-install-alerts vxoam-uninstall-alerts
