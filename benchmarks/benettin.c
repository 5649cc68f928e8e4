/* The plain loop that sets the limit in peers.py: Lorenz-96 and its tangents by RK4, and modified
   Gram-Schmidt. Compile with -DN=sites -DK=exponents. Column 0 is the state. */
#include <math.h>
#include <string.h>

enum { W = (K + 8) / 8 * 8 };
typedef double Bundle[N][W];

static void slope(const Bundle x, Bundle f) {
    for (int i = 0; i < N; i++) {
        const double *a = x[(i + 1) % N], *b = x[(i + N - 1) % N], *c = x[(i + N - 2) % N];
        double gap = a[0] - c[0], behind = b[0];
        for (int j = 0; j < W; j++) f[i][j] = (a[j] - c[j]) * behind + gap * b[j] - x[i][j];
        f[i][0] += 8 - gap * behind;
    }
}

static void step(Bundle x, double h) {
    static const double node[] = {0.5, 0.5, 1, 0}, weight[] = {1, 2, 2, 1};
    static Bundle y, f, sum;
    memcpy(sum, x, sizeof sum);
    for (int stage = 0; stage < 4; stage++) {
        slope(stage ? y : x, f);
        for (int i = 0; i < N; i++)
            for (int j = 0; j < W; j++) {
                y[i][j] = x[i][j] + h * node[stage] * f[i][j];
                sum[i][j] += h / 6 * weight[stage] * f[i][j];
            }
    }
    memcpy(x, sum, sizeof sum);
}

static void factorise(Bundle x, double *growth) {
    for (int m = 1; m <= K; m++) {
        double shadow[W] = {0};
        for (int i = 0; i < N; i++)
            for (int j = 0; j < W; j++) shadow[j] += x[i][m] * x[i][j];
        double square = shadow[m], height = sqrt(square);
        growth[m - 1] += log(height);
        for (int j = 0; j < W; j++) shadow[j] = j > m ? shadow[j] / square : 0;
        shadow[m] = 1 - 1 / height;
        for (int i = 0; i < N; i++) {
            double entry = x[i][m];
            for (int j = 0; j < W; j++) x[i][j] -= entry * shadow[j];
        }
    }
}

void spectrum(const double *u, double h, int steps, int interval, double *growth) {
    static Bundle x;
    for (int i = 0; i < N; i++)
        for (int j = 0; j < W; j++) x[i][j] = j ? j == i + 1 && j <= K : u[i];
    for (int n = 1; n <= steps; n++) {
        step(x, h);
        if (n % interval == 0) factorise(x, growth);
    }
}
