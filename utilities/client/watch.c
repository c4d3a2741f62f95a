/* SPDX-License-Identifier: Apache-2.0 */

/* "ovs-vxoam watch": a live view on a terminal, and otherwise a report. */

#include <config.h>

#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

#include "openvswitch/dynamic-string.h"
#include "openvswitch/poll-loop.h"
#include "svec.h"
#include "util.h"
#include "vxoam/lib/base/json-util.h"
#include "vxoam/lib/check/text.h"
#include "vxoam/utilities/client/client.h"

/* Its macros have names such as "clear" and "move". */
#define NCURSES_NOMACROS 1
#include <curses.h>

#define REPORT_COUNT "count=10"
#define SIDE_STEP 8

struct view {
    SCREEN *screen;             /* Null until there is something to show. */
    bool no_terminal;           /* ncurses does not know this one. */
    struct json *result;        /* The latest. */
    int top, left;              /* How far the rows are scrolled. */
};

static void
close_screen(void)
{
    if (stdscr && !isendwin()) {
        endwin();
    }
}

static void
open_screen(struct view *view)
{
    view->screen = newterm(NULL, stdout, stdin);
    view->no_terminal = !view->screen;
    if (view->screen) {
        client_before_fatal = close_screen;
        cbreak();
        noecho();
        curs_set(0);
        keypad(stdscr, TRUE);
        nodelay(stdscr, TRUE);
    }
}

static void
draw_line(int y, const char *line, int left, int attributes)
{
    wattrset(stdscr, attributes);
    mvwaddnstr(stdscr, y, 0, line + MIN(left, strlen(line)), COLS);
}

/* Shows the same text as the report has.  Its last lines are the paths, which
 * scroll, and are bold if they lose probes. */
static void
draw(struct view *view)
{
    const struct json *paths = vxoam_json_get_array(view->result, "paths");
    struct svec text = SVEC_EMPTY_INITIALIZER;
    int n_paths = vxoam_json_count(paths);
    struct ds ds = DS_EMPTY_INITIALIZER;
    char *rest, *line;
    int n_fixed;

    vxoam_watch_format(view->result, &ds);
    ds_chomp(&ds, '\n');
    rest = ds_cstr(&ds);
    while ((line = strsep(&rest, "\n")) != NULL) {
        svec_add(&text, line);
    }
    n_fixed = text.n - n_paths;
    view->top = MAX(MIN(view->top, (int) text.n - (LINES - 1)), 0);

    werase(stdscr);
    for (int y = 0; y < LINES - 1 && y + view->top < text.n; y++) {
        if (y < n_fixed) {
            bool is_heading = n_paths && y == n_fixed - 1;

            draw_line(y, text.names[y], is_heading ? view->left : 0,
                      is_heading ? A_REVERSE : A_NORMAL);
        } else {
            const struct json *path = json_array_at(paths,
                                                    y + view->top - n_fixed);

            draw_line(y, text.names[y + view->top], view->left,
                      vxoam_json_get_number(path, "lost") ? A_BOLD : A_NORMAL);
        }
    }
    draw_line(LINES - 1, "q: quit   arrows: scroll", 0, A_DIM);
    wrefresh(stdscr);

    svec_destroy(&text);
    ds_destroy(&ds);
}

/* Each line of the progress is the whole result so far. */
static void
take_progress(void *view_, const char *progress)
{
    struct view *view = view_;
    const char *end = strrchr(progress, '\n');
    const char *start = end;
    struct json *json;
    char *line;

    if (!end) {
        return;
    }
    while (start > progress && *(start - 1) != '\n') {
        start--;
    }
    line = xmemdup0(start, end - start);
    json = json_from_string(line);
    free(line);

    if (json->type != JSON_OBJECT) {
        json_destroy(json);
        return;
    }
    json_destroy(view->result);
    view->result = json;
    if (!view->screen && !view->no_terminal) {
        open_screen(view);
    }
    if (view->screen) {
        draw(view);
    }
}

/* Handles the keys that have been pressed.  Returns true to stop. */
static bool
poll_keys(void *view_)
{
    struct view *view = view_;
    bool quit = false;
    int key;

    if (!view->screen) {
        return false;
    }
    while ((key = wgetch(stdscr)) != ERR) {
        quit |= key == 'q' || key == 'Q';
        view->top += (key == KEY_DOWN) - (key == KEY_UP);
        view->left += SIDE_STEP * ((key == KEY_RIGHT) - (key == KEY_LEFT));
        view->left = MAX(view->left, 0);
        draw(view);
    }

    /* A terminal that has hung up is always readable, so this polls. */
    poll_timer_wait(50);
    return quit;
}

static bool
has_count(const struct svec *args)
{
    for (size_t i = 0; i < args->n; i++) {
        if (!strncasecmp(args->names[i], "count=", strlen("count="))) {
            return true;
        }
    }
    return false;
}

static bool
is_healthy(const struct json *result)
{
    const struct json *paths = vxoam_json_get_array(result, "paths");

    for (size_t i = 0; i < vxoam_json_count(paths); i++) {
        if (vxoam_json_get_number(json_array_at(paths, i), "lost")) {
            return false;
        }
    }
    return !client_has_problems(result);
}

static int
run_watch(const struct client *client, struct svec *args)
{
    static struct view view;
    const struct client_follower follower = {
        .progress = take_progress,
        .poll = poll_keys,
        .aux = &view,
    };
    const char *term = getenv("TERM");
    bool live = (!client->json && isatty(STDOUT_FILENO) && isatty(STDIN_FILENO)
                 && term && *term && strcmp(term, "dumb"));
    struct json *result;
    char *text;
    int status;

    if (!live && !has_count(args)) {
        svec_add(args, REPORT_COUNT);
    }
    result = client_follow_with(client, "vxoam/watch", args,
                                live ? &follower : NULL, &text);
    close_screen();

    /* The last state stays on the screen. */
    if (client->json) {
        client_print_json(result);
    } else {
        fputs(text, stdout);
    }
    status = is_healthy(result) ? CLIENT_SUCCESS : CLIENT_FAILURE;
    json_destroy(result);
    free(text);
    return status;
}

const struct client_command client_watch = {
    .name = "watch",
    .arguments = "REMOTE [KEY=VALUE]...",
    .summary = "show the loss and delay on each path to a peer, live",
    .min_args = 1,
    .takes_remotes = true,
    .run = run_watch,
};
