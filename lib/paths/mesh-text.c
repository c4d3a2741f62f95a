/* SPDX-License-Identifier: Apache-2.0 */

/* A mesh as text: the matrix, and then what is wrong. */

#include <config.h>

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"
#include "vxoam/lib/paths/mesh-matrix.h"

/* A matrix that would be wider than this in words is given in symbols. */
#define MAX_WIDTH 100

#define WORD_WIDTH (sizeof "unsure (8)" - 1)

/* Lines in each list of problems.  The JSON has them all. */
#define MAX_LINES 20

static int
widest(const struct svec *labels)
{
    size_t width = 0;

    for (size_t i = 0; i < labels->n; i++) {
        width = MAX(width, strlen(labels->names[i]));
    }
    return width;
}

static void
end_line(struct ds *ds)
{
    while (ds_chomp(ds, ' ')) {
        continue;
    }
    ds_put_char(ds, '\n');
}

/* Returns the width of the labels of the rows, with their addresses. */
static int
margin_width(const struct vxoam_matrix *matrix, const char *corner)
{
    int address = widest(&matrix->addresses);

    return MAX(widest(&matrix->rows) + (address ? 1 + address : 0),
               (int) strlen(corner));
}

static int
column_width(const struct vxoam_matrix *matrix, size_t column)
{
    return MAX(strlen(matrix->columns.names[column]), WORD_WIDTH);
}

static bool
words_fit(const struct vxoam_matrix *matrix, const char *corner)
{
    int width = margin_width(matrix, corner);

    for (size_t i = 0; i < matrix->columns.n; i++) {
        width += 1 + column_width(matrix, i);
    }
    return width < MAX_WIDTH || matrix->columns.n == 1;
}

static char *
cell_in_words(const struct vxoam_matrix *matrix,
              const struct vxoam_matrix_cell *cell)
{
    const struct vxoam_mesh_pair *pair = cell->worst;
    const char *word = vxoam_matrix_styles[pair ? pair->outcome : 0].word;

    return (pair && pair->n_paths && matrix->group == 1
            ? xasprintf("%s (%"PRIuSIZE")", word, pair->n_paths)
            : xstrdup(word));
}

static void
format_words(const struct vxoam_matrix *matrix, const char *corner,
             struct ds *ds)
{
    int margin = margin_width(matrix, corner);
    int name = widest(&matrix->rows);

    ds_put_format(ds, "%-*s ", margin, corner);
    for (size_t j = 0; j < matrix->columns.n; j++) {
        ds_put_format(ds, " %-*s", column_width(matrix, j),
                      matrix->columns.names[j]);
    }
    end_line(ds);

    for (size_t i = 0; i < matrix->rows.n; i++) {
        ds_put_format(ds, "%-*s %-*s", name, matrix->rows.names[i],
                      margin - name, matrix->addresses.names[i]);
        for (size_t j = 0; j < matrix->columns.n; j++) {
            char *text = cell_in_words(matrix, vxoam_matrix_at(matrix, i, j));

            ds_put_format(ds, " %-*s", column_width(matrix, j), text);
            free(text);
        }
        end_line(ds);
    }
}

/* The columns have the numbers of the rows, with the tens above the units. */
static void
format_symbols(const struct vxoam_matrix *matrix, const char *corner,
               struct ds *ds)
{
    int name = MAX(widest(&matrix->rows), (int) strlen(corner));
    size_t n = matrix->rows.n;
    int width = name + 4 + 2 * n <= MAX_WIDTH ? 2 : 1;

    for (size_t unit = n < 10 ? 1 : 10; unit; unit /= 10) {
        ds_put_format(ds, "   %-*s ", name, unit == 1 ? corner : "");
        for (size_t j = 1; j <= n; j++) {
            ds_put_format(ds, "%*c", width,
                          j < unit ? ' ' : (int) ('0' + j / unit % 10));
        }
        end_line(ds);
    }

    for (size_t i = 0; i < n; i++) {
        ds_put_format(ds, "%2"PRIuSIZE" %-*s ", i + 1, name,
                      matrix->rows.names[i]);
        for (size_t j = 0; j < n; j++) {
            const struct vxoam_mesh_pair *pair;

            pair = vxoam_matrix_at(matrix, i, j)->worst;
            ds_put_format(ds, "%*c", width,
                          vxoam_matrix_styles[pair ? pair->outcome
                                              : 0].symbol);
        }
        end_line(ds);
    }
}

static void
format_matrix(const struct vxoam_mesh *mesh, struct ds *ds)
{
    const char *corner = mesh->one_source ? "to \\ from" : "from \\ to";
    struct vxoam_matrix matrix;
    bool in_words;

    vxoam_matrix_init(&matrix, mesh);
    in_words = words_fit(&matrix, corner);
    if (in_words) {
        format_words(&matrix, corner, ds);
    } else {
        format_symbols(&matrix, corner, ds);
    }

    ds_put_char(ds, '\n');
    for (size_t i = 0; i < VXOAM_MESH_N_OUTCOMES; i++) {
        const struct vxoam_matrix_style *style = &vxoam_matrix_styles[i];

        if (matrix.shows[i] && in_words) {
            ds_put_format(ds, "  %-9s %s\n", style->word, style->meaning);
        } else if (matrix.shows[i]) {
            ds_put_format(ds, "  %c  %s\n", style->symbol, style->meaning);
        }
    }
    if (!in_words && mesh->n_done < mesh->n_possible) {
        ds_put_cstr(ds, "  A blank cell was not probed.\n");
    }
    if (matrix.group > 1) {
        ds_put_format(ds, "  A row has %"PRIuSIZE" VTEPs, and a cell shows "
                      "the worst of its pairs.\n", matrix.group);
    } else if (in_words) {
        ds_put_format(ds, "  %-9s N paths reach the receiver\n", "(N)");
    }
    vxoam_matrix_destroy(&matrix);
}

/* Counts another line of a list in '*n'.  Returns true if there is room for
 * it, having appended the list's 'title' if it is the first. */
static bool
start_line(size_t *n, const char *title, struct ds *ds)
{
    if (++*n > MAX_LINES) {
        return false;
    } else if (*n == 1) {
        ds_put_format(ds, "\n%s:\n", title);
    }
    ds_put_cstr(ds, "  ");
    return true;
}

static void
end_list(size_t n, struct ds *ds)
{
    if (n > MAX_LINES) {
        ds_put_format(ds, "  and %"PRIuSIZE" more; --json has them all\n",
                      n - MAX_LINES);
    }
}

static void
format_links(const struct vxoam_mesh *mesh, struct ds *ds)
{
    const struct vxoam_mesh_link **links = vxoam_mesh_sort_links(mesh);
    size_t n = 0;

    for (size_t i = 0; i < shash_count(&mesh->links); i++) {
        if (start_line(&n, "Suspect links", ds)) {
            vxoam_mesh_put_link(links[i], ds);
            ds_put_char(ds, '\n');
        }
    }
    end_list(n, ds);
    free(links);
}

/* The pairs that start at a VTEP, or those that end there. */
struct tally {
    const struct vxoam_mesh_pair *first;
    size_t n_pairs;
    bool differ;                /* In their outcomes. */
};

static void
tally_add(struct tally *tally, const struct vxoam_mesh_pair *pair)
{
    tally->first = tally->first ? tally->first : pair;
    tally->n_pairs++;
    tally->differ |= pair->outcome != tally->first->outcome;
}

/* Returns true if several pairs all failed outright, in the same way. */
static bool
all_failed(const struct tally *tally)
{
    return (tally->n_pairs > 1 && !tally->differ
            && (tally->first->outcome == VXOAM_MESH_NOT_SENT
                || tally->first->outcome == VXOAM_MESH_NO_OAM
                || tally->first->outcome == VXOAM_MESH_DOWN));
}

static void
format_tally(const struct vxoam_mesh *mesh, size_t vtep, const char *direction,
             const struct tally *tally, size_t *n, struct ds *ds)
{
    if (all_failed(tally) && start_line(n, "VTEPs that always fail", ds)) {
        vxoam_mesh_put_vtep(mesh, vtep, ds);
        ds_put_format(ds, ", in all %"PRIuSIZE" pairs %s it.  For example:\n"
                      "    %s\n",
                      tally->n_pairs, direction, tally->first->summary);
    }
}

/* The worst first, and then as in the matrix. */
static int
compare_pairs(const void *a_, const void *b_)
{
    const struct vxoam_mesh_pair *const *ap = a_, *const *bp = b_;
    const struct vxoam_mesh_pair *a = *ap, *b = *bp;

    return (a->outcome != b->outcome ? (a->outcome > b->outcome ? -1 : 1)
            : a->from != b->from ? (a->from < b->from ? -1 : 1)
            : a->to < b->to ? -1 : a->to > b->to);
}

static void
format_pairs(const struct vxoam_mesh *mesh,
             const struct vxoam_mesh_pair *pairs[], size_t n_pairs,
             struct ds *ds)
{
    size_t n = 0;

    qsort(pairs, n_pairs, sizeof *pairs, compare_pairs);
    for (size_t i = 0; i < n_pairs; i++) {
        if (start_line(&n, "Pairs that are not healthy", ds)) {
            vxoam_mesh_put_pair(mesh, pairs[i], ds);
            ds_put_char(ds, '\n');
        }
    }
    end_list(n, ds);
}

/* Lists the pairs that are not healthy.  Those that a single VTEP accounts for
 * share a line. */
static void
format_failures(const struct vxoam_mesh *mesh, struct ds *ds)
{
    struct tally *from = xcalloc(mesh->vteps.n, sizeof *from);
    struct tally *to = xcalloc(mesh->vteps.n, sizeof *to);
    const struct vxoam_mesh_pair *end = &mesh->pairs[mesh->n_pairs];
    const struct vxoam_mesh_pair *pair, **rest;
    size_t n = 0;

    /* A pair that was not sent says nothing of its receiver, and one whose
     * receiver always fails says nothing of its sender. */
    for (pair = mesh->pairs; pair < end; pair++) {
        if (pair->summary && pair->outcome != VXOAM_MESH_NOT_SENT) {
            tally_add(&to[pair->to], pair);
        }
    }
    for (pair = mesh->pairs; pair < end; pair++) {
        if (pair->summary && (pair->outcome == VXOAM_MESH_NOT_SENT
                              || !all_failed(&to[pair->to]))) {
            tally_add(&from[pair->from], pair);
        }
    }
    for (size_t i = 0; i < mesh->vteps.n; i++) {
        format_tally(mesh, i, "from", &from[i], &n, ds);
        format_tally(mesh, i, "to", &to[i], &n, ds);
    }
    end_list(n, ds);

    rest = xcalloc(mesh->n_pairs, sizeof *rest);
    n = 0;
    for (pair = mesh->pairs; pair < end; pair++) {
        if (pair->outcome > VXOAM_MESH_HEALTHY
            && !all_failed(&from[pair->from])
            && (pair->outcome == VXOAM_MESH_NOT_SENT
                || !all_failed(&to[pair->to]))) {
            rest[n++] = pair;
        }
    }
    format_pairs(mesh, rest, n, ds);
    free(rest);
    free(from);
    free(to);
}

void
vxoam_mesh_format(const struct vxoam_mesh *mesh, struct ds *ds)
{
    format_matrix(mesh, ds);
    format_links(mesh, ds);
    format_failures(mesh, ds);

    ds_put_char(ds, '\n');
    if (mesh->n_pairs < mesh->n_possible) {
        vxoam_mesh_put_sample(mesh, ds);
        ds_put_char(ds, '\n');
    }
    vxoam_mesh_put_total(mesh, ds);
    ds_put_char(ds, '\n');
}
