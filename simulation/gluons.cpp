// Quenched SU(3) with the Wilson action, S = β Σ_x Σ_{μ<ν} (1 − Re tr U_μν(x) / 3).
//
// A link is updated in its three SU(2) subgroups (Cabibbo and Marinari), by the heat bath of
// Kennedy and Pendleton or by over-relaxation.
#include <cmath>
#include <cstring>
#include <random>

#include "algebra.hpp"

#ifdef __x86_64__  // where glibc has these for whole vectors
extern "C" __attribute__((simd("notinbranch"))) float logf(float), cosf(float);
#endif

namespace {

using Number = Complex<Single>;

// Return a·b, with a† for a and b† for b where the flags say so.
template <bool DAGGER_A = false, bool DAGGER_B = false>
Matrix product(const Matrix &a, const Matrix &b) {
    Matrix c;
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) {
            Number sum;
            for (int k = 0; k < 3; k++)
                sum.add_product(DAGGER_A ? conj(a[k][i]) : a[i][k],
                                DAGGER_B ? conj(b[j][k]) : b[k][j]);
            c[i][j] = sum;
        }
    return c;
}

// Return the sum of the six plaquettes that start with U_μ(x).
Matrix plaquettes(Lattice lattice, const Links *U, int x, int mu) {
    Matrix staples;
    const int ahead = lattice.neighbour(x, mu, 1);
    for (int nu = 0; nu < 4; nu++) {
        if (nu == mu) continue;
        const int up = lattice.neighbour(x, nu, 1), down = lattice.neighbour(x, nu, -1);
        const int corner = lattice.neighbour(ahead, nu, -1);
        // For the next site: the links one step away in t or x, which have left the cache.
        if (mu < 2) prefetch(&U[ahead][nu] + 4);
        if (nu < 2) prefetch(&U[down][mu] + 4), prefetch(&U[down][nu] + 4);
        const Matrix upper = product<false, true>(U[ahead][nu], product(U[x][nu], U[up][mu]));
        const Matrix lower = product<true>(product(U[down][mu], U[corner][nu]), U[down][nu]);
        for (int i = 0; i < 3; i++)
            for (int j = 0; j < 3; j++) staples[i][j] += upper[i][j] + lower[i][j];
    }
    return product(U[x][mu], staples);
}

template <class F> Single each_chain(Single x, F f) {
    alignas(Single) float lanes[CHAINS];
    std::memcpy(lanes, &x, sizeof x);
#pragma omp simd simdlen(CHAINS)
    for (int chain = 0; chain < CHAINS; chain++) lanes[chain] = f(lanes[chain]);
    std::memcpy(&x, lanes, sizeof x);
    return x;
}

Single root(Single x) { return each_chain(x, [](float y) { return std::sqrt(y); }); }

// The matrix ((a, b), (−b*, a*)).
struct SU2 {
    Number a, b;
    SU2 operator*(SU2 o) const { return {a * o.a - b * conj(o.b), a * o.b + b * conj(o.a)}; }
    void multiply_rows(Matrix &m, int i, int j) const {
        for (int k = 0; k < 3; k++) {
            const Number upper = m[i][k], lower = m[j][k];
            m[i][k] = a * upper + b * lower;
            m[j][k] = conj(a) * lower - conj(b) * upper;
        }
    }
};

// Blackman and Vigna's xoshiro128+, with a state for each chain.
struct Random {
    using Word = unsigned __attribute__((vector_size(4 * CHAINS)));
    Word s[4];

    explicit Random(std::seed_seq &&key) {
        std::mt19937 seeds(key);
        for (Word &word : s)
            for (int chain = 0; chain < CHAINS; chain++) word[chain] = seeds();
    }
    Single uniform() {  // in (0, 1)
        const Word bits = (s[0] + s[3]) >> 9, shifted = s[1] << 9;
        s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3];
        s[2] ^= shifted, s[3] = s[3] << 11 | s[3] >> 21;
        return (__builtin_convertvector(bits, Single) + 0.5f) / (1 << 23);
    }
    Single exponential() { return -each_chain(uniform(), [](float x) { return logf(x); }); }
    Number phase() {
        const Single x = uniform(), turn = Single{} + float(2 * M_PI);
        const Single cosine = each_chain(turn * x, [](float angle) { return cosf(angle); });
        return {cosine, each_chain(turn * (x - 0.25f), [](float angle) { return cosf(angle); })};
    }
};

// Draw X from SU(2) with the weight exp(α Re tr X / 2).
SU2 heat_bath(Single alpha, Random &random) {
    Single delta = Single{} - 1;  // 1 − Re tr X / 2, or −1 until a trial is accepted
    for (int chain = 0; chain < CHAINS; chain++)
        while (delta[chain] < 0) {
            const Single cosine = random.phase().re, first = random.exponential();
            const Single trial = (first + cosine * cosine * random.exponential()) / alpha;
            const Single accept = random.uniform();
            delta = (delta < 0) & (accept * accept <= 1 - trial / 2) ? trial : delta;
        }
    const Single radius = root(delta * (2 - delta)), z = 2 * random.uniform() - 1;
    return {{1 - delta, radius * z}, radius * root(1 - z * z) * random.phase()};
}

// Remove the drift from SU(3) that rounding causes.
void reunitarise(Matrix &u) {
    for (int i = 0; i < 2; i++) {
        const Single length = root(norm(u[i][0]) + norm(u[i][1]) + norm(u[i][2]));
        for (Number &entry : u[i]) entry = 1 / length * entry;
        if (i == 1) break;
        Number overlap;
        for (int k = 0; k < 3; k++) overlap += conj(u[0][k]) * u[1][k];
        for (int k = 0; k < 3; k++) u[1][k] = u[1][k] - overlap * u[0][k];
    }
    for (int k = 0; k < 3; k++) {
        const int l = (k + 1) % 3, m = (k + 2) % 3;
        u[2][k] = conj(u[0][l] * u[1][m] - u[0][m] * u[1][l]);
    }
}

// Update each link once. With W its plaquettes, the part of W in a subgroup is k·V with V in
// SU(2), and the link is multiplied by choose(k, V†).
template <class F> void update_slice(Lattice lattice, Links *U, int t, F choose) {
    const int size = lattice.volume() / lattice.T;
    for (int x = t * size; x < (t + 1) * size; x++)
        for (int mu = 0; mu < 4; mu++) {
            Matrix W = plaquettes(lattice, U, x, mu);
            for (auto [i, j] : {std::pair{0, 1}, {1, 2}, {0, 2}}) {
                const Number a = W[i][i] + conj(W[j][j]), b = W[i][j] - conj(W[j][i]);
                const Single k = root(norm(a) + norm(b)) / 2;
                const SU2 change = choose(k, SU2{0.5f / k * conj(a), -0.5f / k * b});
                change.multiply_rows(U[x][mu], i, j);
                change.multiply_rows(W, i, j);
            }
            reunitarise(U[x][mu]);
        }
}

// Slices two apart share no plaquette, so threads can take the even ones and then the odd ones.
template <class F> void each_slice(int T, F f) {
    for (int first = 0; first < 2; first++)
#pragma omp parallel for schedule(dynamic)
        for (int t = first; t < T; t += 2) f(t);
}

}  // namespace

extern "C" void heat_bath_sweep(int T, int L, Links *U, float beta, int seed, int step) {
    each_slice(T, [&](int t) {
        Random random({seed, step, t});
        update_slice({T, L}, U, t, [&](Single k, SU2 inverse) {
            return heat_bath(2 * beta / 3 * k, random) * inverse;
        });
    });
}

extern "C" void overrelaxation_sweep(int T, int L, Links *U) {
    each_slice(T, [&](int t) {
        update_slice({T, L}, U, t, [](Single, SU2 inverse) { return inverse * inverse; });
    });
}

// Write the mean of Re tr U_μν / 3 for each chain.
extern "C" void plaquette(int T, int L, const Links *U, double *mean) {
    const Lattice lattice{T, L};
    const auto total = lattice.sum(lattice.volume(), [&](int x) {
        Number trace;
        for (int mu = 0; mu < 4; mu++) {
            const Matrix W = plaquettes(lattice, U, x, mu);
            trace += W[0][0] + W[1][1] + W[2][2];
        }
        return convert<Double>(trace);
    });
    for (int chain = 0; chain < CHAINS; chain++)
        mean[chain] = total.re[chain] / (3 * 24.0 * lattice.volume());
}
