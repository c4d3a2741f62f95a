# ovs-vxoam.
bin_PROGRAMS += vxoam/utilities/ovs-vxoam
vxoam_utilities_ovs_vxoam_LDADD = lib/libopenvswitch.la $(VXOAM_CLIENT_LIBS)
vxoam_unit_DATA += vxoam/utilities/client/ovs-vxoam-exporter.service
man_MANS += vxoam/utilities/client/ovs-vxoam.8
MAN_ROOTS += vxoam/utilities/client/ovs-vxoam.8.in
CLEANFILES += vxoam/utilities/client/ovs-vxoam.8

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
