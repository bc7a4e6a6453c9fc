/* The vector operations that the kernels are written in, in plain C. A mask is all ones or all
 * zeros in each lane. No pointer needs more alignment than a double's. */
typedef union {
    double real[LANES];
    uint64_t bits[LANES];
} vec;

#define EACH(member, value)                                                                        \
    vec out;                                                                                       \
    for (int i = 0; i < LANES; i++)                                                                \
        out.member[i] = (value);                                                                   \
    return out

static inline vec vset(double x) { EACH(real, x); }
static inline vec vload(const double *p) { EACH(real, p[i]); }
static inline void vstore(double *p, vec a) { memcpy(p, &a, sizeof a); }
static inline vec vadd(vec a, vec b) { EACH(real, a.real[i] + b.real[i]); }
static inline vec vsub(vec a, vec b) { EACH(real, a.real[i] - b.real[i]); }
static inline vec vmul(vec a, vec b) { EACH(real, a.real[i] * b.real[i]); }
static inline vec vdiv(vec a, vec b) { EACH(real, a.real[i] / b.real[i]); }
/* a * b + c. The kernels do not rely on its being rounded only once. */
static inline vec vfma(vec a, vec b, vec c) { return vadd(vmul(a, b), c); }
static inline vec vsqrt(vec a) { EACH(real, sqrt(a.real[i])); }
/* Where a is NaN, these two give b. */
static inline vec vmin(vec a, vec b) { EACH(real, a.real[i] < b.real[i] ? a.real[i] : b.real[i]); }
static inline vec vmax(vec a, vec b) { EACH(real, a.real[i] > b.real[i] ? a.real[i] : b.real[i]); }

static inline vec vless(vec a, vec b) { EACH(bits, a.real[i] < b.real[i] ? UINT64_MAX : 0); }
static inline vec vselect(vec mask, vec a, vec b)
{
    EACH(bits, (mask.bits[i] & a.bits[i]) | (~mask.bits[i] & b.bits[i]));
}
static inline int vany(vec m) { return (m.bits[0] | m.bits[1] | m.bits[2] | m.bits[3]) != 0; }
static inline int vall(vec m) { return (m.bits[0] & m.bits[1] & m.bits[2] & m.bits[3]) != 0; }

static inline vec vbits(uint64_t bits) { EACH(bits, bits); }
static inline vec vand(vec a, vec b) { EACH(bits, a.bits[i] & b.bits[i]); }
static inline vec vadd_bits(vec a, vec b) { EACH(bits, a.bits[i] + b.bits[i]); }
static inline vec vto_exponent(vec a) { EACH(bits, a.bits[i] << 52); }
static inline vec vfrom_exponent(vec a) { EACH(bits, a.bits[i] >> 52); }

static inline double vsum(vec a) { return (a.real[0] + a.real[1]) + (a.real[2] + a.real[3]); }
static inline double vlargest(vec a)
{
    double low = a.real[0] > a.real[1] ? a.real[0] : a.real[1];
    double high = a.real[2] > a.real[3] ? a.real[2] : a.real[3];
    return low > high ? low : high;
}
/* The sums of four vectors, one to a lane. */
static inline vec vsums(vec a, vec b, vec c, vec d)
{
    return (vec){{vsum(a), vsum(b), vsum(c), vsum(d)}};
}
