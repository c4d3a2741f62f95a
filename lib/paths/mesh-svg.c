/* SPDX-License-Identifier: Apache-2.0 */

/* A mesh as a picture.  A grid needs no layout, so this writes SVG itself.
 * Lengths are in pixels. */

#include <config.h>

#include <string.h>

#include "openvswitch/dynamic-string.h"
#include "util.h"
#include "vxoam/lib/paths/mesh-matrix.h"

#define MARGIN 16
#define LINE 18
#define FONT_SIZE 12
#define LETTER_WIDTH 8          /* No less than the font's. */

/* Up to this many rows, a cell has room for a word and a number. */
#define MAX_WIDE_ROWS 12
#define WIDE_CELL 88
#define TALL_CELL 28
#define SMALL_CELL 16

#define MAX_LINKS 10

/* The body of the picture so far, and the room that it takes. */
struct canvas {
    struct ds body;
    size_t width, height;
};

static void
put_escaped(struct ds *ds, const char *s)
{
    for (; *s; s++) {
        if (strchr("<>&\"", *s)) {
            ds_put_format(ds, "&#%d;", *s);
        } else {
            ds_put_char(ds, *s);
        }
    }
}

static void
put_text(struct canvas *canvas, size_t x, size_t y, const char *attributes,
         const char *text)
{
    ds_put_format(&canvas->body,
                  "<text x=\"%"PRIuSIZE"\" y=\"%"PRIuSIZE"\"%s>",
                  x, y, attributes);
    put_escaped(&canvas->body, text);
    ds_put_cstr(&canvas->body, "</text>\n");
}

static void
put_box(struct canvas *canvas, size_t x, size_t y, size_t width, size_t height,
        const char *color)
{
    ds_put_format(&canvas->body, "<rect x=\"%"PRIuSIZE"\" y=\"%"PRIuSIZE"\" "
                  "width=\"%"PRIuSIZE"\" height=\"%"PRIuSIZE"\" "
                  "fill=\"%s\"/>\n", x, y, width - 1, height - 1, color);
}

/* Adds 'line' at 'x', below all that is there, and clears 'line'. */
static void
add_line(struct canvas *canvas, size_t x, const char *attributes,
         struct ds *line)
{
    canvas->height += LINE;
    canvas->width = MAX(canvas->width, x + line->length * LETTER_WIDTH);
    put_text(canvas, x, canvas->height - 5, attributes, ds_cstr(line));
    ds_clear(line);
}

static size_t
labels_width(const struct svec *labels)
{
    size_t n = 0;

    for (size_t i = 0; i < labels->n; i++) {
        n = MAX(n, strlen(labels->names[i]));
    }
    return n * LETTER_WIDTH;
}

/* Where the cells are. */
struct grid {
    size_t left, top;
    size_t cell_width, cell_height;
};

/* A cell has a word or a symbol too, so that it reads without its color. */
static void
draw_cell(struct canvas *canvas, const struct vxoam_mesh *mesh,
          const struct vxoam_matrix *matrix, const struct grid *grid,
          size_t row, size_t column)
{
    const struct vxoam_matrix_cell *cell = vxoam_matrix_at(matrix, row,
                                                           column);
    const struct vxoam_mesh_pair *pair = cell->worst;
    size_t x = grid->left + column * grid->cell_width;
    size_t y = grid->top + row * grid->cell_height;
    const struct vxoam_matrix_style *style;
    struct ds ds = DS_EMPTY_INITIALIZER;

    style = &vxoam_matrix_styles[pair ? pair->outcome : VXOAM_MESH_NOT_PROBED];
    if (!pair) {
        put_box(canvas, x, y, grid->cell_width, grid->cell_height,
                style->color);
        return;
    }

    /* A browser shows the title when the pointer is over the cell. */
    if (cell->n_pairs > 1) {
        ds_put_format(&ds, "%"PRIuSIZE" of %"PRIuSIZE" pairs are healthy.  ",
                      cell->n_healthy, cell->n_pairs);
    }
    vxoam_mesh_put_pair(mesh, pair, &ds);
    ds_put_cstr(&canvas->body, "<g><title>");
    put_escaped(&canvas->body, ds_cstr(&ds));
    ds_put_cstr(&canvas->body, "</title>\n");
    put_box(canvas, x, y, grid->cell_width, grid->cell_height, style->color);

    ds_clear(&ds);
    if (grid->cell_width == WIDE_CELL) {
        ds_put_cstr(&ds, style->word);
        if (pair->n_paths && matrix->group == 1) {
            ds_put_format(&ds, " (%"PRIuSIZE")", pair->n_paths);
        }
    } else if (pair->outcome != VXOAM_MESH_HEALTHY) {
        ds_put_char(&ds, style->symbol);
    }
    if (ds.length) {
        put_text(canvas, x + grid->cell_width / 2,
                 y + grid->cell_height / 2 + FONT_SIZE / 3,
                 " text-anchor=\"middle\"", ds_cstr(&ds));
    }
    ds_put_cstr(&canvas->body, "</g>\n");
    ds_destroy(&ds);
}

static void
draw_column_label(struct canvas *canvas, const struct grid *grid,
                  bool upright, size_t column, const char *label)
{
    size_t x = grid->left + column * grid->cell_width + grid->cell_width / 2;
    size_t y = grid->top - 6;

    if (upright) {
        put_text(canvas, x, y, " text-anchor=\"middle\"", label);
    } else {
        char *turn;

        x += FONT_SIZE / 3;
        turn = xasprintf(" transform=\"rotate(-90 %"PRIuSIZE" %"PRIuSIZE")\"",
                         x, y);
        put_text(canvas, x, y, turn, label);
        free(turn);
    }
}

/* Returns true if the cells have words, and false if symbols. */
static bool
draw_matrix(struct canvas *canvas, const struct vxoam_mesh *mesh,
            const struct vxoam_matrix *matrix)
{
    const char *corner = mesh->one_source ? "to \\ from" : "from \\ to";
    bool wide = matrix->columns.n <= MAX_WIDE_ROWS;
    bool upright = wide && labels_width(&matrix->columns) <= WIDE_CELL;
    struct grid grid = {
        .left = MARGIN + MAX(labels_width(&matrix->rows),
                             strlen(corner) * LETTER_WIDTH),
        .top = (canvas->height + LINE
                + (upright ? LINE : labels_width(&matrix->columns))),
        .cell_width = wide ? WIDE_CELL : SMALL_CELL,
        .cell_height = matrix->rows.n > MAX_WIDE_ROWS ? SMALL_CELL : TALL_CELL,
    };

    put_text(canvas, grid.left - 6, grid.top - 6,
             " text-anchor=\"end\" fill=\"#55606c\"", corner);
    for (size_t j = 0; j < matrix->columns.n; j++) {
        draw_column_label(canvas, &grid, upright, j, matrix->columns.names[j]);
    }
    for (size_t i = 0; i < matrix->rows.n; i++) {
        put_text(canvas, grid.left - 6,
                 (grid.top + i * grid.cell_height + grid.cell_height / 2
                  + FONT_SIZE / 3),
                 " text-anchor=\"end\"", matrix->rows.names[i]);
        for (size_t j = 0; j < matrix->columns.n; j++) {
            draw_cell(canvas, mesh, matrix, &grid, i, j);
        }
    }

    canvas->width = MAX(canvas->width,
                        grid.left + matrix->columns.n * grid.cell_width);
    canvas->height = grid.top + matrix->rows.n * grid.cell_height + LINE / 2;
    return wide;
}

static void
draw_legend(struct canvas *canvas, const struct vxoam_matrix *matrix,
            bool in_words)
{
    struct ds line = DS_EMPTY_INITIALIZER;

    for (size_t i = 0; i < VXOAM_MESH_N_OUTCOMES; i++) {
        const struct vxoam_matrix_style *style = &vxoam_matrix_styles[i];

        if (!matrix->shows[i] && (i || in_words)) {
            continue;
        } else if (in_words) {
            ds_put_format(&line, "%s: ", style->word);
        } else if (i > VXOAM_MESH_HEALTHY) {
            ds_put_format(&line, "%c: ", style->symbol);
        }
        ds_put_cstr(&line, style->meaning);
        put_box(canvas, MARGIN, canvas->height + 1, SMALL_CELL, SMALL_CELL,
                style->color);
        add_line(canvas, MARGIN + SMALL_CELL + 6, "", &line);
    }

    if (matrix->group > 1) {
        ds_put_format(&line, "A row has %"PRIuSIZE" VTEPs, and a cell shows "
                      "the worst of its pairs.", matrix->group);
        add_line(canvas, MARGIN, "", &line);
    } else if (in_words) {
        ds_put_cstr(&line, "(N): N paths reach the receiver");
        add_line(canvas, MARGIN, "", &line);
    }
    ds_destroy(&line);
}

static void
draw_links(struct canvas *canvas, const struct vxoam_mesh *mesh)
{
    const struct vxoam_mesh_link **links = vxoam_mesh_sort_links(mesh);
    struct ds line = DS_EMPTY_INITIALIZER;
    size_t n = shash_count(&mesh->links);

    for (size_t i = 0; i < MIN(n, MAX_LINKS); i++) {
        ds_put_cstr(&line, "Suspect: ");
        vxoam_mesh_put_link(links[i], &line);
        add_line(canvas, MARGIN, " fill=\"#b3201f\"", &line);
    }
    if (n > MAX_LINKS) {
        ds_put_format(&line, "and %"PRIuSIZE" more suspects", n - MAX_LINKS);
        add_line(canvas, MARGIN, " fill=\"#b3201f\"", &line);
    }
    ds_destroy(&line);
    free(links);
}

void
vxoam_mesh_format_svg(const struct vxoam_mesh *mesh, struct ds *ds)
{
    struct canvas canvas = { .body = DS_EMPTY_INITIALIZER, .height = MARGIN };
    struct ds line = DS_EMPTY_INITIALIZER;
    struct vxoam_matrix matrix;

    vxoam_mesh_put_total(mesh, &line);
    add_line(&canvas, MARGIN, " font-weight=\"bold\"", &line);
    if (mesh->n_pairs < mesh->n_possible) {
        vxoam_mesh_put_sample(mesh, &line);
        add_line(&canvas, MARGIN, "", &line);
    }
    draw_links(&canvas, mesh);

    vxoam_matrix_init(&matrix, mesh);
    draw_legend(&canvas, &matrix, draw_matrix(&canvas, mesh, &matrix));
    vxoam_matrix_destroy(&matrix);

    ds_put_format(ds, "<svg xmlns=\"http:/""/www.w3.org/2000/svg\" "
                  "width=\"%"PRIuSIZE"\" height=\"%"PRIuSIZE"\" "
                  "font-family=\"Helvetica, Arial, sans-serif\" "
                  "font-size=\"%d\">\n"
                  "<rect width=\"100%%\" height=\"100%%\" fill=\"white\"/>\n"
                  "%s</svg>\n", canvas.width + MARGIN, canvas.height + MARGIN,
                  FONT_SIZE, ds_cstr(&canvas.body));
    ds_destroy(&canvas.body);
    ds_destroy(&line);
}
