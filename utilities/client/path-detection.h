/* SPDX-License-Identifier: Apache-2.0 */

#ifndef VXOAM_CLIENT_PATH_DETECTION_H
#define VXOAM_CLIENT_PATH_DETECTION_H 1

/* What "paths", "track" and "mesh" share: the choice of the daemon, and the
 * printing of a result as text, JSON or a picture. */

#include "vxoam/utilities/client/client.h"

#define CONTROLLER "ovs-vxoam-controller"

enum picture { NO_PICTURE, DOT, SVG };

enum picture client_take_picture_option(const struct client *,
                                        struct svec *args);
struct client client_for_controller(const struct client *);
int client_detect_paths(const struct client *, const char *command,
                        struct svec *args, enum picture);

#endif /* vxoam/utilities/client/path-detection.h */
