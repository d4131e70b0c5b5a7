// A plain search of the window with a hash table, for `scripts/bench window` to race against.
// It reads n, alpha, beta and the probabilities, and prints W(alpha, beta) and its seconds.
#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <unordered_map>
#include <vector>

static std::vector<double> p;  // falling
static std::unordered_map<uint64_t, double> memo[64];  // by the ones that are missing

static double finding(const int* tests, int count, int wanted, bool ones) {
    double chances[64] = {1}, taken = 0;
    for (int step = 0; step < count; step++) {
        double hit = ones ? p[tests[step]] : 1 - p[tests[count - 1 - step]];
        for (int k = wanted - 1; k >= 0; k--) {
            taken += chances[k];
            chances[k] = (1 - hit) * chances[k] + (k ? hit * chances[k - 1] : 0);
        }
    }
    return taken;
}

static double search(uint64_t left, int a, int b) {
    if (a && b) {
        auto known = memo[a].find(left);
        if (known != memo[a].end()) return known->second;
    }
    int tests[64], count = 0;
    for (uint64_t rest = left; rest; rest &= rest - 1) tests[count++] = __builtin_ctzll(rest);
    if (!a || !b) return finding(tests, count, a + b, a > 0);
    int m = a + b;
    int first = 2 * m > count ? count / 2 : m - 1;
    int last = 2 * m > count ? first : count - m;
    double best = count;
    for (int rank = first; rank <= last; rank++) {
        uint64_t rest = left ^ 1ull << tests[rank];
        double one = p[tests[rank]];
        best = std::min(best, 1 + one * search(rest, a - 1, b) + (1 - one) * search(rest, a, b - 1));
    }
    return memo[a][left] = best;
}

int main() {
    int n, alpha, beta;
    if (scanf("%d %d %d", &n, &alpha, &beta) != 3) return 1;
    p.resize(n);
    for (double& chance : p)
        if (scanf("%lf", &chance) != 1) return 1;
    std::sort(p.rbegin(), p.rend());
    auto began = std::chrono::steady_clock::now();
    double tests = search((1ull << n) - 1, alpha, beta);
    std::chrono::duration<double> seconds = std::chrono::steady_clock::now() - began;
    printf("%.17g %g\n", tests, seconds.count());
}
