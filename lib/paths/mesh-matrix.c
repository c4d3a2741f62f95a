/* SPDX-License-Identifier: Apache-2.0 */

#include <config.h>

#include "vxoam/lib/paths/mesh-matrix.h"

#include "bitmap.h"
#include "openvswitch/dynamic-string.h"
#include "packets.h"
#include "util.h"

#define MAX_SINGLE_ROWS 64      /* With one VTEP in each. */
#define MAX_GROUP_ROWS 50

const struct vxoam_matrix_style vxoam_matrix_styles[VXOAM_MESH_N_OUTCOMES] = {
    [VXOAM_MESH_NOT_PROBED] = { ' ', "-", "not probed", "#f3f5f7" },
    [VXOAM_MESH_HEALTHY] = { '.', "ok", "every path works", "#bfe3c0" },
    [VXOAM_MESH_UNSURE] = {
        '?', "unsure", "probes were lost, or time ran out", "#f7e08a" },
    [VXOAM_MESH_NOT_SENT] = {
        's', "not sent", "the sender did not probe", "#b8c0c9" },
    [VXOAM_MESH_NO_OAM] = {
        'o', "no OAM", "the receiver is up, but does not report", "#a9c9f2" },
    [VXOAM_MESH_BAD_PATH] = {
        'B', "BAD", "some path loses probes", "#f9a857" },
    [VXOAM_MESH_DOWN] = { 'X', "DOWN", "nothing gets through", "#ea6a66" },
};

/* Appends the name of a VTEP, or its address if it has none. */
void
vxoam_mesh_put_vtep(const struct vxoam_mesh *mesh, size_t index, struct ds *ds)
{
    const struct vxoam_vtep *vtep = &mesh->vteps.vteps[index];

    if (vtep->name[0]) {
        ds_put_cstr(ds, vtep->name);
    } else {
        ipv6_format_mapped(&vtep->addr, ds);
    }
}

/* Appends the result of 'pair', which must be done. */
void
vxoam_mesh_put_pair(const struct vxoam_mesh *mesh,
                    const struct vxoam_mesh_pair *pair, struct ds *ds)
{
    const struct vxoam_vtep *vteps = mesh->vteps.vteps;

    /* The summary starts with the addresses. */
    if (vteps[pair->from].name[0] || vteps[pair->to].name[0]) {
        vxoam_mesh_put_vtep(mesh, pair->from, ds);
        ds_put_cstr(ds, " to ");
        vxoam_mesh_put_vtep(mesh, pair->to, ds);
        ds_put_cstr(ds, ": ");
    }
    ds_put_cstr(ds, pair->summary);
}

void
vxoam_mesh_put_link(const struct vxoam_mesh_link *link, struct ds *ds)
{
    ds_put_format(ds, "%s: blamed by %"PRIuSIZE" VTEP%s, "
                  "in %"PRIuSIZE" pair%s",
                  link->name, link->n_vteps, link->n_vteps == 1 ? "" : "s",
                  link->n_pairs, link->n_pairs == 1 ? "" : "s");
}

void
vxoam_mesh_put_total(const struct vxoam_mesh *mesh, struct ds *ds)
{
    ds_put_format(ds, "%"PRIuSIZE" of %"PRIuSIZE" pairs are healthy",
                  mesh->n_healthy, mesh->n_pairs);
    if (mesh->n_done < mesh->n_pairs) {
        ds_put_format(ds, "; stopped before %"PRIuSIZE" were probed",
                      mesh->n_pairs - mesh->n_done);
    }
    ds_put_char(ds, '.');
}

void
vxoam_mesh_put_sample(const struct vxoam_mesh *mesh, struct ds *ds)
{
    ds_put_format(ds, "This is a sample of the %"PRIuSIZE" pairs among "
                  "%"PRIuSIZE" VTEPs; seed=%"PRIu32" repeats it.",
                  mesh->n_possible, mesh->vteps.n, mesh->seed);
}

/* Adds the labels of a row for the 'n' VTEPs in 'members'. */
static void
add_row(struct vxoam_matrix *matrix, const struct vxoam_mesh *mesh,
        const size_t members[], size_t n)
{
    const struct vxoam_vtep *first = &mesh->vteps.vteps[members[0]];
    struct ds ds = DS_EMPTY_INITIALIZER;

    vxoam_mesh_put_vtep(mesh, members[0], &ds);
    if (n > 1) {
        ds_put_cstr(&ds, " .. ");
        vxoam_mesh_put_vtep(mesh, members[n - 1], &ds);
    }
    svec_add(&matrix->rows, ds_cstr(&ds));

    ds_clear(&ds);
    if (matrix->group == 1 && first->name[0]) {
        ipv6_format_mapped(&first->addr, &ds);
    }
    svec_add(&matrix->addresses, ds_cstr(&ds));
    ds_destroy(&ds);
}

/* Makes the rows, and stores that of each VTEP that has one in 'row_of'. */
static void
add_rows(struct vxoam_matrix *matrix, const struct vxoam_mesh *mesh,
         size_t row_of[])
{
    unsigned long *receives = bitmap_allocate(mesh->vteps.n);
    size_t *members = xcalloc(mesh->vteps.n, sizeof *members);
    size_t index, n = 0;

    /* Unless only one VTEP sends, those that send are those that receive. */
    for (size_t i = 0; i < mesh->n_pairs; i++) {
        bitmap_set1(receives, mesh->pairs[i].to);
    }
    BITMAP_FOR_EACH_1 (index, mesh->vteps.n, receives) {
        members[n++] = index;
    }

    matrix->group = n > MAX_SINGLE_ROWS ? DIV_ROUND_UP(n, MAX_GROUP_ROWS) : 1;
    for (size_t i = 0; i < n; i++) {
        if (i % matrix->group == 0) {
            add_row(matrix, mesh, &members[i], MIN(matrix->group, n - i));
        }
        row_of[members[i]] = i / matrix->group;
    }
    free(members);
    bitmap_free(receives);
}

static void
add_pair(struct vxoam_matrix_cell *cell, const struct vxoam_mesh_pair *pair)
{
    cell->n_pairs++;
    cell->n_healthy += pair->outcome == VXOAM_MESH_HEALTHY;
    if (!cell->worst || pair->outcome > cell->worst->outcome) {
        cell->worst = pair;
    }
}

/* 'mesh' must outlive 'matrix'. */
void
vxoam_matrix_init(struct vxoam_matrix *matrix, const struct vxoam_mesh *mesh)
{
    size_t *row_of = xcalloc(mesh->vteps.n, sizeof *row_of);
    size_t n_cells;

    memset(matrix, 0, sizeof *matrix);
    add_rows(matrix, mesh, row_of);
    if (mesh->one_source) {
        struct ds ds = DS_EMPTY_INITIALIZER;

        vxoam_mesh_put_vtep(mesh, mesh->pairs[0].from, &ds);
        svec_add_nocopy(&matrix->columns, ds_steal_cstr(&ds));
    } else {
        svec_clone(&matrix->columns, &matrix->rows);
    }

    n_cells = matrix->rows.n * matrix->columns.n;
    matrix->cells = xcalloc(n_cells, sizeof *matrix->cells);
    for (size_t i = 0; i < mesh->n_pairs; i++) {
        const struct vxoam_mesh_pair *pair = &mesh->pairs[i];
        size_t from = row_of[pair->from], to = row_of[pair->to];

        if (pair->outcome != VXOAM_MESH_NOT_PROBED) {
            add_pair((mesh->one_source ? vxoam_matrix_at(matrix, to, 0)
                      : vxoam_matrix_at(matrix, from, to)), pair);
        }
    }
    for (size_t i = 0; i < n_cells; i++) {
        if (matrix->cells[i].worst) {
            matrix->shows[matrix->cells[i].worst->outcome] = true;
        }
    }
    free(row_of);
}

void
vxoam_matrix_destroy(struct vxoam_matrix *matrix)
{
    svec_destroy(&matrix->rows);
    svec_destroy(&matrix->columns);
    svec_destroy(&matrix->addresses);
    free(matrix->cells);
}
