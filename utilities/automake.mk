# The utilities, their man pages and their data.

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
