/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/config/lines.h"

#include <stdint.h>
#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "svec.h"
#include "util.h"

/* These stand for the characters outside ASCII: the quotation marks of word
 * processors, and all the rest. */
#define CURLY_SINGLE "\x01"
#define CURLY_DOUBLE "\x02"
#define FOREIGN "\x7f"

#define QUOTES "\"'" CURLY_SINGLE CURLY_DOUBLE
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

#define NOT_ASCII "expected only printable ASCII outside comments"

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

/* The codes from 0x91 to 0x94 are those of Windows-1252. */
static char
char_to_ascii(uint32_t c)
{
    if (c == 0x2018 || c == 0x2019 || c == 0x91 || c == 0x92) {
        return CURLY_SINGLE[0];
    } else if ((c >= 0x201c && c <= 0x201e) || c == 0x93 || c == 0x94) {
        return CURLY_DOUBLE[0];
    }
    return (c == '\r' || c == '\n' ? '\n'
            : is_space(c) ? ' '
            : c >= ' ' && c <= '~' ? (char) c : FOREIGN[0]);
}

/* Writes the 'size' bytes in 'p' to 'text' as a string of printable ASCII,
 * newlines, and the stand-ins for other characters. */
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
            *text++ = char_to_ascii(c);
        }
        after_cr = c == '\r';
    }
    *text = '\0';
}

/* Splits 'line' at blanks, in place, so that no secret is copied. */
static char *
parse_verbatim_line(char *line, vxoam_line_func *func, void *aux)
{
    char **words = xcalloc(strlen(line) / 2 + 1, sizeof *words);
    char *error = NULL;
    char *save = NULL;
    size_t n = 0;

    for (char *word = strtok_r(line, " ", &save);
         word && word[0] != '#' && !error; word = strtok_r(NULL, " ", &save)) {
        if (strchr(word, FOREIGN[0])) {
            error = xstrdup(NOT_ASCII);
        } else if (strpbrk(word, CURLY_SINGLE CURLY_DOUBLE)) {
            error = xstrdup("remove the curly quotes");
        }
        words[n++] = word;
    }
    if (n && !error) {
        error = func(words, n, aux);
    }
    free(words);
    return error;
}

/* Returns true if 's' starts with "KEY=". */
static bool
starts_with_key(const char *s)
{
    size_t n = strspn(s, LETTERS "-");

    return n && s[n] == '=';
}

/* Returns true if a word ends at 's'.  A comma or semicolon in the middle of a
 * value, as in "name=a,b", is a part of it. */
static bool
ends_word(const char *s)
{
    const char *next = s + strspn(s, ",;");

    return (!*next || *next == ' '
            || (next > s && (strchr("#" QUOTES, *next)
                             || starts_with_key(next))));
}

/* Appends to 'word' the text between the quote at '*p' and the one that closes
 * it, and steps over both.  Returns NULL or a static message. */
static const char *
scan_quoted(const char **p, struct ds *word)
{
    const char *end = strchr(*p + 1, **p);

    if (!end) {
        return "a quote is not closed";
    } else if (end[1] && !strchr(" ,;=#", end[1])) {
        return "expected a space after the closing quote";
    }
    ds_put_buffer(word, *p + 1, end - (*p + 1));
    *p = end + 1;
    return NULL;
}

/* Appends to 'word' the text at '*p', with or without quotes, and steps over
 * it.  If 'is_key', an "=" ends it.  Returns NULL or a static message. */
static const char *
scan_text(const char **p, bool is_key, struct ds *word)
{
    if (**p && strchr(QUOTES, **p)) {
        return scan_quoted(p, word);
    }
    while (!ends_word(*p) && !(is_key && **p == '=')) {
        /* ends_word() has looked at the whole of a run of separators. */
        size_t n = MAX(strspn(*p, ",;"), 1);

        ds_put_buffer(word, *p, n);
        *p += n;
    }
    return NULL;
}

/* Reads TEXT or TEXT=TEXT from '*p' into 'word', and steps over it.  Returns
 * NULL or a static message. */
static const char *
scan_word(const char **p, struct ds *word)
{
    const char *error = scan_text(p, true, word);
    const char *next = *p + strspn(*p, " ");

    if (!error && *next == '=') {
        ds_put_char(word, '=');
        *p = next + 1;

        /* The first value in "name= via=192.0.2.1" is empty. */
        next = *p + strspn(*p, " ");
        if (*next != '#' && !starts_with_key(next)) {
            *p = next;
        }
        error = scan_text(p, false, word);
    }
    return (error ? error
            : strpbrk(ds_cstr(word), FOREIGN CURLY_SINGLE CURLY_DOUBLE)
            ? NOT_ASCII : NULL);
}

/* Adds the words of 'line' to 'words'.  Returns NULL or a static message. */
static const char *
split_line(const char *line, struct svec *words)
{
    const char *error = NULL;
    const char *p = line;

    while (!error) {
        struct ds word = DS_EMPTY_INITIALIZER;
        const char *start = p + strspn(p, " ");
        bool after_blank = start > p || p == line;

        p += strspn(p, " ,;");
        if (!*p || *p == '#') {
            break;
        } else if (after_blank && (*start == ';' || strspn(p, "/") > 1)) {
            /* What follows may be meant as a comment, so it is not read. */
            return "a comment starts with \"#\"";
        }

        error = scan_word(&p, &word);
        if (word.length) {
            svec_add(words, ds_cstr(&word));
        }
        ds_destroy(&word);
    }
    return error;
}

static char *
parse_line(char *line, vxoam_line_func *func, void *aux)
{
    struct svec words = SVEC_EMPTY_INITIALIZER;
    char *error = nullable_xstrdup(split_line(line, &words));

    if (words.n && !error) {
        error = func(words.names, words.n, aux);
    }
    svec_destroy(&words);
    return error;
}

static char *
parse_lines(const void *data, size_t size,
            char *(*parse)(char *line, vxoam_line_func *, void *aux),
            vxoam_line_func *func, void *aux)
{
    char *text = xmalloc(size + 1);
    char *error = NULL;
    char *rest = text;

    to_ascii(data, size, text);
    for (unsigned int number = 1; rest && !error; number++) {
        char *cause = parse(strsep(&rest, "\n"), func, aux);

        if (cause) {
            error = xasprintf("line %u: %s", number, cause);
            free(cause);
        }
    }
    explicit_bzero(text, size + 1);
    free(text);
    return error;
}

/* Calls 'func' for each line in the 'size' bytes of 'data' that is not blank,
 * until one fails.  Returns NULL, or else a message that gives the number of
 * that line, for the caller to free.
 *
 * 'func' gets the words without the punctuation that people add: quotes around
 * a word or a value, blanks around "=", and commas or semicolons between
 * words. */
char *
vxoam_lines_parse(const void *data, size_t size, vxoam_line_func *func,
                  void *aux)
{
    return parse_lines(data, size, parse_line, func, aux);
}

/* Like vxoam_lines_parse(), for a file of secrets.  Only blanks separate its
 * words, every other character counts, and no copy is left in memory. */
char *
vxoam_lines_parse_verbatim(const void *data, size_t size,
                           vxoam_line_func *func, void *aux)
{
    return parse_lines(data, size, parse_verbatim_line, func, aux);
}
