# The utilities, their man pages and their data.  build-aux/ovs-tree lists the C
# files in the folder of each program.

# Units, for a prefix that systemd searches, such as /usr or /usr/local.
vxoam_unitdir = $(prefix)/lib/systemd/system
vxoam_unit_DATA = \
	vxoam/utilities/controller/ovs-vxoam-controller.service \
	vxoam/utilities/transit/ovs-vxoam-transit.service
CLEANFILES += $(vxoam_unit_DATA)

include vxoam/utilities/agent/automake.mk
include vxoam/utilities/client/automake.mk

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

# Prometheus's rules, Grafana's dashboard and Wireshark's dissector.
INSTALL_DATA_LOCAL += vxoam-install-extras
vxoam-install-extras:
	$(MKDIR_P) "$(DESTDIR)$(pkgdatadir)"
	$(INSTALL_DATA) $(srcdir)/vxoam/utilities/client/vxoam-alerts.yml \
	  $(srcdir)/vxoam/utilities/grafana/vxoam-dashboard.json \
	  $(srcdir)/vxoam/utilities/wireshark/vxoam.lua \
	  "$(DESTDIR)$(pkgdatadir)"

UNINSTALL_LOCAL += vxoam-uninstall-extras
vxoam-uninstall-extras:
	rm -f "$(DESTDIR)$(pkgdatadir)/vxoam-alerts.yml" \
	  "$(DESTDIR)$(pkgdatadir)/vxoam-dashboard.json" \
	  "$(DESTDIR)$(pkgdatadir)/vxoam.lua"

.PHONY: vxoam-install-extras vxoam-uninstall-extras
