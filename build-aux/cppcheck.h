/* SPDX-License-Identifier: Apache-2.0 */

/* Open vSwitch's macros, as far as cppcheck needs them to parse our files. */

#define OVS_ACQUIRES(...)
#define OVS_EXCLUDED(...)
#define OVS_GUARDED
#define OVS_GUARDED_BY(...)
#define OVS_NO_RETURN __attribute__((noreturn))
#define OVS_NO_THREAD_SAFETY_ANALYSIS
#define OVS_PRINTF_FORMAT(...)
#define OVS_RELEASES(...)
#define OVS_REQUIRES(...)
#define OVS_UNUSED
#define OVS_WARN_UNUSED_RESULT

#define OVS_LIKELY(CONDITION) (CONDITION)
#define OVS_NOT_REACHED() exit(1)
#define OVS_UNLIKELY(CONDITION) (CONDITION)
#define OVSRCU_TYPE(TYPE) struct { TYPE p; }
#define ovs_assert(CONDITION) ((CONDITION) ? (void) 0 : exit(1))
#define ovs_fatal(...) exit(1)

#define ETH_ADDR_FMT "%s"
#define ETH_ADDR_ARGS(ADDR) ""
#define IP_FMT "%s"
#define IP_ARGS(ADDR) ""
#define PRIuSIZE "zu"
#define VXOAM_KEY_PREFIX "vxoam-"

/* Loops that assign their variable. */
void *cppcheck_next(void);
#define EACH(VAR) for (VAR = cppcheck_next(); VAR; VAR = cppcheck_next())

#define CLS_FOR_EACH_TARGET(VAR, ...) EACH(VAR)
#define CMAP_FOR_EACH(VAR, ...) EACH(VAR)
#define CMAP_FOR_EACH_WITH_HASH(VAR, ...) EACH(VAR)
#define HMAP_FOR_EACH(VAR, ...) EACH(VAR)
#define HMAP_FOR_EACH_POP(VAR, ...) EACH(VAR)
#define HMAP_FOR_EACH_SAFE(VAR, ...) EACH(VAR)
#define HMAP_FOR_EACH_WITH_HASH(VAR, ...) EACH(VAR)
#define LIST_FOR_EACH(VAR, ...) EACH(VAR)
#define LIST_FOR_EACH_POP(VAR, ...) EACH(VAR)
#define LIST_FOR_EACH_SAFE(VAR, ...) EACH(VAR)
#define OFPACT_FOR_EACH(VAR, ...) EACH(VAR)
#define OFPACT_FOR_EACH_FLATTENED(VAR, ...) EACH(VAR)
#define SHASH_FOR_EACH(VAR, ...) EACH(VAR)
#define SHASH_FOR_EACH_SAFE(VAR, ...) EACH(VAR)
#define SMAP_FOR_EACH(VAR, ...) EACH(VAR)
#define SSET_FOR_EACH(VAR, ...) EACH(VAR)
#define SSET_FOR_EACH_SAFE(VAR, ...) EACH(VAR)
#define VXOAM_PEER_FOR_EACH(VAR) EACH(VAR)
#define XC_ENTRY_FOR_EACH(VAR, ...) EACH(VAR)

#define ARRAY_SIZE(ARRAY) (sizeof ARRAY / sizeof *ARRAY)
#define VXOAM_PUT(CTX, ...) ((void) CTX)

/* From libbpf. */
#define SEC(NAME)
#define __uint(NAME, VALUE) int NAME
#define __type(NAME, TYPE) int NAME
