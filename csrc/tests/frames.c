/* `write` gives the example receiver its frames; `compare` reads its answers and checks them. */
#include <math.h>
#include <string.h>

#include "scene.h"

enum { N_FRAMES = 8, N_USERS = 3 };

int main(int argc, char **argv)
{
    const rbdsp_config config = table_one(RBDSP_MA1O, 10);
    rbdsp_target users[N_FRAMES][N_USERS];
    for (int frame = 0; frame < N_FRAMES; frame++)
        place_users(&config, 450, users[frame], N_USERS);

    if (argc == 2 && strcmp(argv[1], "write") == 0) {
        for (int frame = 0; frame < N_FRAMES; frame++) {
            float *samples = echo(&config, users[frame], N_USERS, 100);
            fwrite(samples, sizeof(float), frame_floats(&config), stdout);
            free(samples);
        }
        return fflush(stdout) != 0;
    }

    char line[200];
    REQUIRE(fgets(line, sizeof line, stdin), "no header");
    for (int row = 0; row < N_FRAMES * N_USERS; row++) {
        const rbdsp_target *user = &users[row / N_USERS][row % N_USERS];
        int frame;
        double degrees, range_m, velocity_mps;
        REQUIRE(fgets(line, sizeof line, stdin), "only %d targets", row);
        REQUIRE(sscanf(line, "%d,%lf,%lf,%lf", &frame, &degrees, &range_m, &velocity_mps) == 4, "%s", line);
        REQUIRE(frame == row / N_USERS && fabs(degrees - user->angle_rad * 180 / SCENE_PI) < 0.01, "%s", line);
        REQUIRE(fabs(range_m - user->range_m) < 0.1 && fabs(velocity_mps - user->velocity_mps) < 1, "%s", line);
    }
    REQUIRE(!fgets(line, sizeof line, stdin), "a target too many: %s", line);
    printf("receiver: %d targets right\n", N_FRAMES * N_USERS);
    return 0;
}
