# Drives Open vSwitch's own build in a patched tree under _build/ovs.  The
# rules for our files are in build-aux/automake.mk, which that tree includes.

BUILD = $(abs_builddir)/_build
OVS = $(BUILD)/ovs
ovs_tree = OVS_SOURCE='$(OVS_SOURCE)' BUILD='$(BUILD)' \
	$(abs_srcdir)/build-aux/ovs-tree

ovs_configure_flags = \
	--prefix='$(prefix)' --sysconfdir='$(sysconfdir)' \
	--localstatedir='$(localstatedir)' --enable-ssl \
	CC='$(CC)' CFLAGS='$(CFLAGS)' CPPFLAGS='$(CPPFLAGS)' \
	LDFLAGS='$(LDFLAGS)' PYTHON3='$(PYTHON3)' $(OVS_CONFIGURE_FLAGS)

tree:
	@$(ovs_tree) prepare $(ovs_configure_flags)

all-local: tree
	$(MAKE) -C $(OVS) vxoam-all

install-exec-local: all-local
	$(MAKE) -C $(OVS) install

patch-edit:
	@$(ovs_tree) edit

patch-export:
	@$(ovs_tree) export

.PHONY: tree patch-edit patch-export
