/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_PATHS_MESH_MATRIX_H
#define VXOAM_PATHS_MESH_MATRIX_H 1

/* What the text and the picture of a mesh have in common.
 *
 * The matrix has a row for each VTEP that sends and a column for each that
 * receives.  If there are too many, VTEPs that follow each other in the list
 * share a row, and a cell shows the worst of its pairs.  If only one VTEP
 * sends, it has the only column, and the rows are those that receive. */

#include "svec.h"
#include "vxoam/lib/paths/mesh.h"

struct vxoam_matrix_cell {
    const struct vxoam_mesh_pair *worst;    /* Null if none was probed. */
    size_t n_pairs, n_healthy;
};

struct vxoam_matrix {
    struct svec rows, columns;  /* Their labels. */
    struct svec addresses;      /* For each row; empty unless it adds news. */
    size_t group;               /* VTEPs in a row, but for the last. */
    struct vxoam_matrix_cell *cells;

    bool shows[VXOAM_MESH_N_OUTCOMES];      /* Is it some cell's worst? */
};

void vxoam_matrix_init(struct vxoam_matrix *, const struct vxoam_mesh *);
void vxoam_matrix_destroy(struct vxoam_matrix *);

static inline struct vxoam_matrix_cell *
vxoam_matrix_at(const struct vxoam_matrix *matrix, size_t row, size_t column)
{
    return &matrix->cells[row * matrix->columns.n + column];
}

/* How to show an outcome. */
struct vxoam_matrix_style {
    char symbol;
    const char *word;
    const char *meaning;
    const char *color;
};

extern const struct vxoam_matrix_style
    vxoam_matrix_styles[VXOAM_MESH_N_OUTCOMES];

/* Each of these appends a line or a part of one. */
void vxoam_mesh_put_vtep(const struct vxoam_mesh *, size_t index, struct ds *);
void vxoam_mesh_put_pair(const struct vxoam_mesh *,
                         const struct vxoam_mesh_pair *, struct ds *);
void vxoam_mesh_put_link(const struct vxoam_mesh_link *, struct ds *);
void vxoam_mesh_put_total(const struct vxoam_mesh *, struct ds *);
void vxoam_mesh_put_sample(const struct vxoam_mesh *, struct ds *);

#endif /* vxoam/lib/paths/mesh-matrix.h */
