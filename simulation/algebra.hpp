// Complex numbers, colour matrices and the lattice, for 16 independent Markov chains at once.
//
// Every real number is a vector with one lane for each chain. So the formulae read as they
// would for one chain, and the compiler turns each operation into one vector instruction.
#pragma once
#include <array>
#include <vector>

constexpr int CHAINS = 16;
using Single = float __attribute__((vector_size(4 * CHAINS)));
using Double = double __attribute__((vector_size(8 * CHAINS)));

template <class Real> struct Complex {
    Real re{}, im{};
    friend Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
    friend Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
    friend Complex operator*(Real a, Complex b) { return {a * b.re, a * b.im}; }
    friend Complex operator*(Complex a, Complex b) {
        return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    }
    friend Complex operator/(Complex a, Complex b) { return 1 / norm(b) * (a * conj(b)); }
    friend Complex conj(Complex a) { return {a.re, -a.im}; }
    friend Real norm(Complex a) { return a.re * a.re + a.im * a.im; }
    void operator+=(Complex b) { *this = *this + b; }
    void add_product(Complex a, Complex b) {  // in an order that makes four fused multiply-adds
        re = re + a.re * b.re - a.im * b.im;
        im = im + a.re * b.im + a.im * b.re;
    }
};

template <class To, class From> Complex<To> convert(Complex<From> z) {
    return {__builtin_convertvector(z.re, To), __builtin_convertvector(z.im, To)};
}

using Matrix = std::array<std::array<Complex<Single>, 3>, 3>;
using Links = std::array<Matrix, 4>;  // U_μ(x) of one site; μ = 0 is time

// Start to load an object that is needed soon. Waiting for memory is the main cost.
template <class Object> void prefetch(const Object *object) {
#pragma GCC unroll 24
    for (unsigned byte = 0; byte < sizeof *object; byte += 64)
        __builtin_prefetch(reinterpret_cast<const char *>(object) + byte, 0, 2);
}

// A periodic T × L³ lattice with T and L even. Sites are numbered in the order of U[t][x][y][z].
struct Lattice {
    int T, L;

    int volume() const { return T * L * L * L; }
    int parity(int site) const {
        return (site + site / L + site / (L * L) + site / (L * L * L)) % 2;
    }
    int neighbour(int site, int mu, int step) const {
        const int stride[] = {L * L * L, L * L, L, 1}, extent = mu == 0 ? T : L;
        const int here = site / stride[mu] % extent;
        return site + ((here + step + extent) % extent - here) * stride[mu];
    }

    // Return Σ f(i) over a field of `size` entries. Threads take whole time slices, whose sums
    // are added in order, so the result does not depend on the number of threads.
    template <class F> auto sum(int size, F f) const {
        std::vector<decltype(f(0))> slices(T);
#pragma omp parallel for schedule(dynamic)
        for (int t = 0; t < T; t++)
            for (int i = t * (size / T); i < (t + 1) * (size / T); i++) slices[t] += f(i);
        for (int t = 1; t < T; t++) slices[0] += slices[t];
        return slices[0];
    }

    template <class F> void each(int size, F f) const {
#pragma omp parallel for schedule(dynamic, size / T)
        for (int i = 0; i < size; i++) f(i);
    }
};
