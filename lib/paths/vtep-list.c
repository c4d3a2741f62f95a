/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/vtep-list.h"

#include <string.h>

#include "packets.h"
#include "util.h"
#include "vxoam/lib/config/args.h"
#include "vxoam/lib/config/lines.h"
#include "vxoam/lib/packet/ip.h"

static bool
parse_address(const char *s, struct vxoam_vtep *vtep)
{
    char *error;

    memset(vtep, 0, sizeof *vtep);
    error = vxoam_parse_addr(s, &vtep->addr);
    free(error);

    vtep->via.addr = vtep->addr;
    return !error && vxoam_addr_is_unicast(&vtep->addr);
}

/* Appends 'vtep' to 'list'.  Returns NULL or a message to free. */
char *
vxoam_vtep_list_add(struct vxoam_vtep_list *list,
                    const struct vxoam_vtep *vtep)
{
    for (size_t i = 0; i < list->n; i++) {
        if (ipv6_addr_equals(&list->vteps[i].addr, &vtep->addr)) {
            return xstrdup("that address is listed twice");
        } else if (vtep->name[0] && !strcmp(list->vteps[i].name, vtep->name)) {
            return xstrdup("that name is listed twice");
        }
    }

    if (list->n == VXOAM_MAX_VTEPS) {
        return xasprintf("more than %d VTEPs", VXOAM_MAX_VTEPS);
    } else if (list->n == list->allocated) {
        list->vteps = x2nrealloc(list->vteps, &list->allocated, sizeof *vtep);
    }
    list->vteps[list->n++] = *vtep;
    return NULL;
}

/* Returns why 's', the first word of a line, is not a VTEP's address. */
static const char *
explain_address(const char *s)
{
    char *start = xmemdup0(s, strcspn(s, ",;/"));
    struct vxoam_endpoint endpoint;
    char *error = vxoam_parse_endpoint(start, &endpoint);
    char next = s[strlen(start)];
    const char *why;

    if (error) {
        why = "expected a unicast IP address to start the line";
    } else if (next == '/') {
        why = "expected an address without a prefix length";
    } else if (next) {
        why = "expected ADDRESS name=NAME, with one VTEP on each line";
    } else {
        why = "expected an address alone; a port goes in via=IP:PORT";
    }
    free(error);
    free(start);
    return why;
}

/* Returns NULL if 'name' can be given to a command in place of the address of
 * 'vtep', or else a message to free. */
static char *
check_name(const char *name, const struct vxoam_vtep *vtep)
{
    struct vxoam_vtep other;

    if (strlen(name) >= sizeof vtep->name) {
        return xasprintf("a name has at most %"PRIuSIZE" characters",
                         sizeof vtep->name - 1);
    } else if (parse_address(name, &other)
               && !ipv6_addr_equals(&other.addr, &vtep->addr)) {
        return xstrdup("a name cannot be another address");
    } else if (name[0] && strchr("\"'", name[strlen(name) - 1])) {
        return xstrdup("a quote is closed that was not opened");
    }
    return NULL;
}

static char *
parse_line(char *const words[], size_t n, void *list)
{
    struct vxoam_vtep vtep, other;
    struct vxoam_args args;
    const char *name, *via;
    char *error;

    if (!parse_address(words[0], &vtep)) {
        return vxoam_args_blame(words[0], explain_address(words[0]));
    }
    for (size_t i = 1; i < n; i++) {
        if (!strchr(words[i], '=')) {
            return vxoam_args_blame(
                words[i], (parse_address(words[i], &other)
                           ? "expected via=IP, or one VTEP on each line"
                           : "expected name=NAME or via=IP; a name with "
                             "spaces needs quotes"));
        }
    }

    vxoam_args_init(&args, n - 1, (const char **) words + 1);
    name = vxoam_args_string(&args, "name");
    if (name && vxoam_args_check(&args, "name", check_name(name, &vtep))) {
        ovs_strlcpy(vtep.name, name, sizeof vtep.name);
    }
    via = vxoam_args_string(&args, "via");
    if (via) {
        vxoam_args_check(&args, "via", vxoam_parse_endpoint(via, &vtep.via));
    }

    error = vxoam_args_finish(&args);
    return error ? error : vxoam_vtep_list_add(list, &vtep);
}

/* Adds the VTEPs in the 'size' bytes of 'data' to 'list'.  Returns NULL or a
 * message for the caller to free. */
char *
vxoam_vtep_list_parse(const void *data, size_t size,
                      struct vxoam_vtep_list *list)
{
    char *error = vxoam_lines_parse(data, size, parse_line, list);

    return error || list->n ? error : xstrdup("there is no VTEP in it");
}

/* Finds the VTEP that 's' stands for: a name in 'list', or any address.
 * Returns NULL or a message for the caller to free. */
char *
vxoam_vtep_list_find(const struct vxoam_vtep_list *list, const char *s,
                     struct vxoam_vtep *vtep)
{
    bool is_address = parse_address(s, vtep);

    for (size_t i = 0; i < list->n; i++) {
        const struct vxoam_vtep *listed = &list->vteps[i];

        if (is_address ? ipv6_addr_equals(&listed->addr, &vtep->addr)
            : s[0] && !strcmp(listed->name, s)) {
            *vtep = *listed;
            return NULL;
        }
    }
    return (is_address ? NULL
            : xstrdup("expected a unicast IP address or a name in the VTEP "
                      "list"));
}

void
vxoam_vtep_list_destroy(struct vxoam_vtep_list *list)
{
    free(list->vteps);
}
