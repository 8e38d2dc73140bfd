/* Steps from seeds to the nearest roots of a real trigonometric polynomial. twin/roots.py explains how. */
#include <math.h>

#include "vectors.h"

typedef struct {
    Complex value, slope, curve;
} Derivatives;

/* Of Σ c[m]·exp(−j·m·φ) over |m| < elements, where c[−m] = conj(c[m]). */
static Derivatives derivatives_at(const Complex *lags, int64_t elements, Complex phase) {
    double growth = exp(cimag(phase));
    Complex turn = complex_of(cos(creal(phase)), -sin(creal(phase)));
    Complex up = turn * growth, down = conj(turn) * (1 / growth), up_power = 1, down_power = 1;
    Complex value = creal(lags[0]), odd = 0, even = 0;
    for (int64_t m = 1; m < elements; m++) {
        up_power = times(up_power, up);
        down_power = times(down_power, down);
        Complex positive = times(lags[m], up_power), negative = times(conj(lags[m]), down_power);
        value += positive + negative;
        odd += (double)m * (positive - negative);
        even += (double)(m * m) * (positive + negative);
    }
    return (Derivatives){value, complex_of(cimag(odd), -creal(odd)), -even};
}

static Derivatives divided_out(Derivatives d, Complex phase, const Complex *known, int64_t count) {
    Complex rate = 0, bend = 0;
    for (int64_t i = 0; i < count; i++) {
        Complex apart = phase - creal(known[i]), cosine = ccos(apart), factor = cosine - cosh(cimag(known[i]));
        Complex own_rate = -csin(apart) / factor;
        rate += own_rate;
        bend += -cosine / factor - own_rate * own_rate;
    }
    return (Derivatives){
        d.value, d.slope - d.value * rate, d.curve - 2 * d.slope * rate + d.value * (rate * rate - bend)};
}

static Complex polish_one(
    const Complex *lags, int64_t elements, Complex root, const Complex *known, int64_t known_count,
    const Polish *polish) {
    for (int64_t done = 0; done < polish->most_steps; done++) {
        Derivatives d = derivatives_at(lags, elements, root);
        if (known_count) d = divided_out(d, root, known, known_count);
        Complex radical = csqrt(times(d.slope, d.slope) - 2 * times(d.value, d.curve));
        if (creal(times(conj(d.slope), radical)) < 0) radical = -radical;
        Complex divisor = d.slope + radical + 1e-150;
        Complex step = times(d.value, conj(divisor)) * (-2 / squared_magnitude(divisor));
        double length = sqrt(squared_magnitude(step));
        root += length > polish->longest_step ? step * (polish->longest_step / length) : step;
        if (fabs(cimag(root)) > polish->farthest)
            root = complex_of(creal(root), copysign(polish->farthest, cimag(root)));
        if (!(length > polish->last_step)) return root;
    }
    return complex_of(NAN, NAN);
}

void rpidoa_polish_roots(
    const Complex *lags, int64_t windows, int64_t elements, Complex *roots, int64_t seeds, const Complex *known,
    int64_t known_count, const Polish *polish) {
    for (int64_t window = 0; window < windows; window++)
        for (Complex *root = roots + window * seeds; root < roots + (window + 1) * seeds; root++)
            *root = polish_one(
                lags + window * elements, elements, *root, known + window * known_count, known_count, polish);
}
