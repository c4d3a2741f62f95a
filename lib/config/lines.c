/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/lines.h"

#include <stdint.h>
#include <string.h>

#include "util.h"

#define MAX_WORDS 8

/* Stands for any character outside ASCII. */
#define FOREIGN '\x7f'

enum encoding { UTF8, UTF16_LE, UTF16_BE };

static enum encoding
detect_encoding(const uint8_t *p, size_t size)
{
    if (size < 2 || size % 2) {
        return UTF8;
    } else if ((p[0] == 0xff && p[1] == 0xfe) || (p[0] && !p[1])) {
        return UTF16_LE;
    } else if ((p[0] == 0xfe && p[1] == 0xff) || (!p[0] && p[1])) {
        return UTF16_BE;
    }
    return UTF8;
}

/* Stores the first character of the 'left' bytes at 'p' in '*c', and returns
 * its size.  A byte that is not UTF-8 is taken for Latin-1. */
static size_t
next_char(enum encoding encoding, const uint8_t *p, size_t left, uint32_t *c)
{
    size_t n = (p[0] & 0xe0) == 0xc0 ? 2 : (p[0] & 0xf0) == 0xe0 ? 3 : 1;

    if (encoding != UTF8) {
        *c = encoding == UTF16_LE ? p[1] << 8 | p[0] : p[0] << 8 | p[1];
        return 2;
    }

    *c = n == 1 ? p[0] : p[0] & (0xff >> (n + 1));
    for (size_t i = 1; i < n; i++) {
        if (i == left || (p[i] & 0xc0) != 0x80) {
            *c = p[0];
            return 1;
        }
        *c = *c << 6 | (p[i] & 0x3f);
    }
    return n;
}

static bool
is_space(uint32_t c)
{
    return (c == '\t' || c == '\f' || c == '\v'
            || c == 0x1a                        /* Ends a file in DOS. */
            || c == 0xa0 || c == 0x202f         /* No-break spaces. */
            || (c >= 0x2000 && c <= 0x200b)     /* Typographic spaces. */
            || c == 0x3000                      /* Ideographic space. */
            || c == 0xfeff);                    /* Byte-order mark. */
}

/* Writes the 'size' bytes in 'p' to 'text' as a string of printable ASCII,
 * FOREIGN and newlines. */
static void
to_ascii(const uint8_t *p, size_t size, char *text)
{
    enum encoding encoding = detect_encoding(p, size);
    bool after_cr = false;
    size_t ofs = 0;

    while (ofs < size) {
        uint32_t c;

        ofs += next_char(encoding, p + ofs, size - ofs, &c);
        if (c != '\n' || !after_cr) {
            *text++ = (c == '\r' || c == '\n' ? '\n'
                       : is_space(c) ? ' '
                       : c >= ' ' && c <= '~' ? (char) c : FOREIGN);
        }
        after_cr = c == '\r';
    }
    *text = '\0';
}

static char *
parse_line(char *line, vxoam_line_func *func, void *aux)
{
    char *words[MAX_WORDS];
    char *save = NULL;
    size_t n = 0;

    for (char *word = strtok_r(line, " ", &save); word && word[0] != '#';
         word = strtok_r(NULL, " ", &save)) {
        if (strchr(word, FOREIGN)) {
            return xstrdup("expected only printable ASCII outside comments");
        } else if (n == MAX_WORDS) {
            return xstrdup("too many words");
        }
        words[n++] = word;
    }
    return n ? func(words, n, aux) : NULL;
}

/* Calls 'func' for each line in the 'size' bytes of 'data' that is not blank,
 * until one fails.  Returns NULL, or else a message that gives the number of
 * that line, for the caller to free.  'data' may be secret: no copy of it is
 * left in memory. */
char *
vxoam_lines_parse(const void *data, size_t size, vxoam_line_func *func,
                  void *aux)
{
    char *text = xmalloc(size + 1);
    char *error = NULL;
    char *rest = text;

    to_ascii(data, size, text);
    for (unsigned int number = 1; rest && !error; number++) {
        char *cause = parse_line(strsep(&rest, "\n"), func, aux);

        if (cause) {
            error = xasprintf("line %u: %s", number, cause);
            free(cause);
        }
    }
    explicit_bzero(text, size + 1);
    free(text);
    return error;
}
