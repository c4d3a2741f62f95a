AC_PREREQ([2.69])
AC_INIT([vxoam], [0.1.0])
AC_CONFIG_SRCDIR([ovs-patches/series])
AC_CONFIG_AUX_DIR([build-aux])
AM_INIT_AUTOMAKE([foreign tar-pax -Wno-portability])

AC_ARG_WITH(
  [ovs-source],
  [AS_HELP_STRING([--with-ovs-source=DIR|TARBALL],
                  [build on this Open vSwitch 3.5.x instead of Debian 13's])],
  [test -e "$withval" || AC_MSG_ERROR([--with-ovs-source: $withval does not exist])
   OVS_SOURCE=`readlink -f "$withval"`
   error=`"$srcdir/build-aux/ovs-tree" check "$OVS_SOURCE" 2>&1` ||
     AC_MSG_ERROR([$error])])
AC_SUBST([OVS_SOURCE])

AC_ARG_VAR([OVS_CONFIGURE_FLAGS], [more options for Open vSwitch's configure])
AC_ARG_VAR([PYTHON3], [Python 3 interpreter])
: ${CFLAGS="-O2 -g"}
AC_PROG_CC

dnl The build and the tests start Python thousands of times, so prefer the
dnl system's interpreter to a version manager's slow shim.
AC_PATH_PROG([PYTHON3], [python3], [], [/usr/bin$PATH_SEPARATOR$PATH])
test -n "$PYTHON3" || AC_MSG_ERROR([python3 is required])

AC_CONFIG_FILES([Makefile])
AC_OUTPUT
