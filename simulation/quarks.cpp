// Wilson quarks: solve (1 − κH)φ = η, with
//
//     Hφ(x) = Σ_μ (1 − γ_μ) U_μ(x) φ(x + μ) + (1 + γ_μ) U_μ(x − μ)† φ(x − μ).
//
// H joins even sites to odd ones. So BiCGstab solves (1 − κ²H²)φ = η + κHη on the even sites, in
// single precision, and φ = η + κHφ gives the odd ones. The residual is checked in double.
#include "algebra.hpp"

namespace {

template <class Real> using Spinor = std::array<Complex<Real>, 12>;  // at 3·spin + colour
using Field = std::vector<Spinor<Single>>;  // on the sites of one parity, at site / 2
using Number = Complex<Double>;

// In the chiral basis, row s = 0, 1 of γ_μ has the one entry i^POWER[μ][s], in COLUMN[μ][s].
constexpr int COLUMN[4][2] = {{2, 3}, {3, 2}, {3, 2}, {2, 3}};
constexpr int POWER[4][2] = {{0, 0}, {3, 3}, {2, 0}, {3, 1}};

template <class Real> Complex<Real> times_i(int power, Complex<Real> z) {
    if (power & 1) z = {-z.im, z.re};
    return power & 2 ? Complex<Real>{-z.re, -z.im} : z;
}

// Return Hφ(x). (1 ∓ γ_μ) has rank two, so only two spins are multiplied by the link.
template <class Real, class F> Spinor<Real> hop(Lattice lattice, const Links *U, F phi, int x) {
    Spinor<Real> result;
#pragma GCC unroll 8
    for (int direction = 0; direction < 8; direction++) {
        const int mu = direction / 2, forward = direction % 2;
        const int y = lattice.neighbour(x, mu, forward ? 1 : -1);
        const Matrix &link = U[forward ? x : y][mu];
        const Spinor<Single> &from = phi(y);
        prefetch(&link + 8);  // those of the next site of this parity
        prefetch(&from + 1);
#pragma GCC unroll 2
        for (int s = 0; s < 2; s++) {
            const int lower = COLUMN[mu][s], power = POWER[mu][s] + 2 * forward;
            Complex<Real> half[3];
            for (int c = 0; c < 3; c++)
                half[c] = convert<Real>(from[3 * s + c]) +
                          times_i(power, convert<Real>(from[3 * lower + c]));
            for (int c = 0; c < 3; c++) {
                Complex<Real> moved;
                for (int d = 0; d < 3; d++)
                    moved.add_product(convert<Real>(forward ? link[c][d] : conj(link[d][c])),
                                      half[d]);
                result[3 * s + c] += moved;
                result[3 * lower + c] += times_i(8 - power, moved);
            }
        }
    }
    return result;
}

// Return a + z·b.
Spinor<Single> plus(const Spinor<Single> &a, Number z, const Spinor<Single> &b) {
    const Complex<Single> factor = convert<Single>(z);
    Spinor<Single> result;
    for (int k = 0; k < 12; k++) result[k] = a[k] + factor * b[k];
    return result;
}

// Return a†·b.
Number dot(const Spinor<Single> &a, const Spinor<Single> &b) {
    Complex<Single> sum;
    for (int k = 0; k < 12; k++) sum += conj(a[k]) * b[k];
    return convert<Double>(sum);
}

Number real(double x) { return {Double{} + x, Double{}}; }

struct Pair {
    Number first, second;
    void operator+=(const Pair &other) { first += other.first, second += other.second; }
};

struct EvenOdd {
    Lattice lattice;
    const Links *U;
    float kappa;
    int size = lattice.volume() / 2;
    Field odd = Field(size);

    int site(int i, int parity) const { return 2 * i + (lattice.parity(2 * i) != parity); }
    Spinor<Single> hopped(const Field &field, int i, int parity) const {
        const auto phi = [&](int y) -> auto & { return field[y / 2]; };
        return hop<Single>(lattice, U, phi, site(i, parity));
    }
    // Set out = (1 − κ²H²)·in. Return other†·out and out†·out, while `out` is in the cache.
    Pair apply(const Field &in, Field &out, const Field &other) {
        const Number factor = real(-kappa * kappa);
        lattice.each(size, [&](int i) { odd[i] = hopped(in, i, 1); });
        return lattice.sum(size, [&](int i) {
            out[i] = plus(in[i], factor, hopped(odd, i, 0));
            return Pair{dot(other[i], out[i]), dot(out[i], out[i])};
        });
    }
    Number inner(const Field &a, const Field &b) const {
        return lattice.sum(size, [&](int i) { return dot(a[i], b[i]); });
    }
};

// Solve A·x = r, to |residual| < tolerance·|r|, and return the number of iterations. A chain that
// has converged stands still while the others go on.
int bicgstab(EvenOdd &A, Field r, Field &x, float tolerance, int most_iterations) {
    Field shadow = r, p = r, v(A.size), t(A.size);
    Number rho = A.inner(shadow, r);
    Double square = rho.re;
    const Double goal = tolerance * tolerance * square;
    const auto running = [&](Number z) {
        return Number{square > goal ? z.re : 0, square > goal ? z.im : 0};
    };
    for (int iteration = 0; iteration < most_iterations; iteration++) {
        bool done = true;
        for (int chain = 0; chain < CHAINS; chain++) done &= square[chain] <= goal[chain];
        if (done) return iteration;
        const Number alpha = running(rho / A.apply(p, v, shadow).first);
        A.lattice.each(A.size, [&](int i) { r[i] = plus(r[i], Number{} - alpha, v[i]); });
        const auto [rt, tt] = A.apply(r, t, r);
        const Number omega = running(conj(rt) / tt), previous = rho;
        rho = A.lattice.sum(A.size, [&](int i) {
            x[i] = plus(plus(x[i], alpha, p[i]), omega, r[i]);
            r[i] = plus(r[i], Number{} - omega, t[i]);
            return dot(shadow[i], r[i]);
        });
        const Number beta = running(rho / previous * (alpha / omega));
        square = A.lattice.sum(A.size, [&](int i) {
            p[i] = plus(r[i], beta, plus(p[i], Number{} - omega, v[i]));
            return dot(r[i], r[i]);
        }).re;
    }
    return most_iterations;
}

}  // namespace

// Add the solution of (1 − κH)δ = r to φ, and return the number of iterations.
extern "C" int improve(int T, int L, const Links *U, float kappa, const Spinor<Single> *r,
                       Spinor<Single> *phi, float tolerance, int most_iterations) {
    EvenOdd A{{T, L}, U, kappa};
    Field even(A.size), delta(A.size);
    const auto source = [&](int y) -> auto & { return r[y]; };
    A.lattice.each(A.size, [&](int i) {
        const int x = A.site(i, 0);
        even[i] = plus(r[x], real(kappa), hop<Single>(A.lattice, U, source, x));
    });
    const int iterations = bicgstab(A, std::move(even), delta, tolerance, most_iterations);
    A.lattice.each(A.size, [&](int i) {
        const int x = A.site(i, 0), y = A.site(i, 1);
        phi[x] = plus(phi[x], real(1), delta[i]);
        phi[y] = plus(phi[y], real(1), plus(r[y], real(kappa), A.hopped(delta, i, 1)));
    });
    return iterations;
}

// Write r = η − (1 − κH)φ, computed in double precision.
extern "C" void residual(int T, int L, const Links *U, double kappa, const Spinor<Single> *eta,
                         const Spinor<Single> *phi, Spinor<Single> *r) {
    const Lattice lattice{T, L};
    lattice.each(lattice.volume(), [&](int x) {
        const auto hopped = hop<Double>(lattice, U, [&](int y) -> auto & { return phi[y]; }, x);
        for (int k = 0; k < 12; k++)
            r[x][k] = convert<Single>(convert<Double>(eta[x][k]) - convert<Double>(phi[x][k]) +
                                      (Double{} + kappa) * hopped[k]);
    });
}
