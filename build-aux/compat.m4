dnl Included by Open vSwitch's configure.ac.  Finds out which form of each
dnl changing interface this release has, for lib/base/compat.h.

dnl VXOAM_CHECK_HEADER_HAS(HEADER, REGEX, MACRO)
dnl
dnl Defines MACRO if Open vSwitch's HEADER has REGEX.  The header is searched
dnl rather than compiled, because it includes files that only "make" generates.
AC_DEFUN([VXOAM_CHECK_HEADER_HAS],
  [AC_MSG_CHECKING([whether $1 has $2])
   test -f "$srcdir/$1" || AC_MSG_ERROR([$1 is missing])
   if grep -qw '$2' "$srcdir/$1"; then
     AC_MSG_RESULT([yes])
     AC_DEFINE([$3], [1], [Define to 1 if $1 has $2.])
   else
     AC_MSG_RESULT([no])
   fi])

VXOAM_CHECK_HEADER_HAS([include/openvswitch/json.h], [json_array_at],
                       [HAVE_JSON_ARRAY_AT])
VXOAM_CHECK_HEADER_HAS([lib/dp-packet.h], [dp_packet_ip_checksum_partial],
                       [HAVE_DP_PACKET_CHECKSUM_PARTIAL])
VXOAM_CHECK_HEADER_HAS([lib/dp-packet.h], [dp_packet_batch_destroy],
                       [HAVE_DP_PACKET_BATCH_DESTROY])
VXOAM_CHECK_HEADER_HAS([lib/tnl-neigh-cache.h], [insert_partial],
                       [HAVE_TNL_NEIGH_INSERT_PARTIAL])
VXOAM_CHECK_HEADER_HAS([lib/packets.h], [compose_nd_ns.*bool multicast],
                       [HAVE_COMPOSE_ND_NS_MULTICAST])
VXOAM_CHECK_HEADER_HAS([lib/netdev-native-tnl.h], [ingress_netdev],
                       [HAVE_TNL_PUSH_INGRESS_NETDEV])

dnl Only ovs-vxoam links with these.
AC_CHECK_HEADER([microhttpd.h], [],
  [AC_MSG_ERROR([ovs-vxoam needs libmicrohttpd (Debian: libmicrohttpd-dev)])])
AC_CHECK_HEADER([curses.h], [],
  [AC_MSG_ERROR([ovs-vxoam needs ncurses (Debian: libncurses-dev)])])
AC_SUBST([VXOAM_CLIENT_LIBS], ["-lmicrohttpd -lncurses"])

dnl The agent is built only where there are clang and libbpf.
AC_ARG_VAR([BPF_CC], [compiler for the eBPF programs of ovs-vxoam-agent])
AC_CHECK_PROGS([BPF_CC], [clang])
AC_MSG_CHECKING([whether to build ovs-vxoam-agent])
dnl Debian keeps asm/types.h in a folder for each architecture.
BPF_CFLAGS="-O2 -g -target bpf -idirafter /usr/include/`$CC -print-multiarch`"
if test -n "$BPF_CC" &&
   printf '#include <%s>\n' linux/bpf.h bpf/bpf_helpers.h |
     $BPF_CC $BPF_CFLAGS -x c -c -o /dev/null - 2>&AS_MESSAGE_LOG_FD; then
  vxoam_agent=yes
else
  vxoam_agent="no: it needs clang and libbpf"
fi
AC_MSG_RESULT([$vxoam_agent])
AC_SUBST([BPF_CFLAGS])
AM_CONDITIONAL([VXOAM_AGENT], [test "$vxoam_agent" = yes])
