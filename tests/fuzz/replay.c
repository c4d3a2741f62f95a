/* SPDX-License-Identifier: Apache-2.0 */

/* Stands in for libFuzzer: gives a target each input on standard input, one to
 * a line in hexadecimal, and prints how many there were. */

#include <config.h>

#include <stdio.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/ofpbuf.h"
#include "util.h"
#include "vxoam/tests/fuzz/fuzz.h"

int
main(int argc OVS_UNUSED, char *argv[])
{
    struct ds line = DS_EMPTY_INITIALIZER;
    int n = 0;

    set_program_name(argv[0]);
    while (!ds_get_preprocessed_line(&line, stdin, NULL)) {
        struct ofpbuf input;
        void *exact;

        ofpbuf_init(&input, 1);
        if (*ofpbuf_put_hex(&input, ds_cstr(&line), NULL)) {
            ovs_fatal(0, "input %d is not hexadecimal", n + 1);
        }

        /* With no room to spare, so that a sanitizer sees any overrun. */
        exact = xmemdup(input.data, input.size);
        LLVMFuzzerTestOneInput(exact, input.size);
        free(exact);
        ofpbuf_uninit(&input);
        n++;
    }
    ds_destroy(&line);
    printf("%d inputs\n", n);
    return 0;
}
