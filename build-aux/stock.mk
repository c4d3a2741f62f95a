# Read after unpatched Open vSwitch's Makefile, to install its programs without
# building its tests and documentation.

install-stock: $(BUILT_SOURCES)
	$(MAKE) install-binPROGRAMS install-sbinPROGRAMS install-pkgdataDATA

.PHONY: install-stock
