/* Free flight out of a Gaussian beam's focus.
 *
 * An atom starts at radius * ray in phase space; `rays` is [x, y, z, vx, vy, vz, weight,
 * reach][count]. It is bound at release if its radius is below the reach. Its kinetic energy is
 * 2 v^2, in units of the depth. The count is a multiple of LANES, and the radii ascend. */
static void trajectories(const rr_beam *beam, const double *rays, size_t count, const double *radii,
                         size_t shells, double time, double *bound)
{
    /* Positions are scaled so that each term of the potential is a plain square. */
    const double root = sqrt(4 * LOG2_E);
    const double unit[3] = {root / beam->waist[0], root / beam->waist[1], 1};
    const double spread_x = pow(beam->rayleigh[0], -2), spread_y = pow(beam->rayleigh[1], -2);
    double drop[3], fall = 0;
    for (int k = 0; k < 3; k++) {
        drop[k] = unit[k] * beam->gravity[k] * time * time / 2;
        fall += 2 * pow(beam->gravity[k] * time, 2);
    }
    const double *weight = rays + 6 * count, *reach = rays + 7 * count;
    memset(bound, 0, shells * sizeof *bound);

    for (size_t first = 0; first < count; first += BLOCK) {
        const size_t size = fewest(BLOCK, count - first);
        double flown[3][BLOCK], kinetic[2][BLOCK], exponent[BLOCK], needed[BLOCK];
        vec farthest = vset(0);
        for (size_t i = 0; i < size; i += LANES) {
            vec linear = vset(0), quadratic = vset(0);
            for (size_t k = 0; k < 3; k++) {
                vec x = vload(rays + k * count + first + i);
                vec v = vload(rays + (k + 3) * count + first + i);
                vstore(flown[k] + i, vscale(vfma(v, vset(time), x), unit[k]));
                linear = vfma(v, vset(4 * beam->gravity[k] * time), linear);
                quadratic = vfma(v, vadd(v, v), quadratic);
            }
            vstore(kinetic[0] + i, linear);
            vstore(kinetic[1] + i, quadratic);
            farthest = vmax(farthest, vload(reach + first + i));
        }
        for (size_t s = 0; s < shells && radii[s] < vlargest(farthest); s++) {
            vec radius = vset(radii[s]), caught = vset(0);
            /* Bound means kinetic < intensity. Both sides are squared, which spares a root. */
            for (size_t i = 0; i < size; i += LANES) {
                vec x2 = vsquare(vfma(radius, vload(flown[0] + i), vset(drop[0])));
                vec y2 = vsquare(vfma(radius, vload(flown[1] + i), vset(drop[1])));
                vec z2 = vsquare(vfma(radius, vload(flown[2] + i), vset(drop[2])));
                vec wide_x = vfma(z2, vset(spread_x), vset(1));
                vec wide_y = vfma(z2, vset(spread_y), vset(1)), area = vmul(wide_x, wide_y);
                vec energy = vfma(vfma(radius, vload(kinetic[1] + i), vload(kinetic[0] + i)),
                                  radius, vset(fall));
                vstore(exponent + i, vneg(vdiv(vfma(x2, wide_y, vmul(y2, wide_x)), area)));
                vstore(needed + i, vmul(vsquare(energy), area));
            }
            for (size_t i = 0; i < size; i += LANES) {
                vec held = vless(vload(needed + i), vexp2_quick(vload(exponent + i)));
                vec loaded = vless(radius, vload(reach + first + i));
                caught = vadd(caught, vand(vand(held, loaded), vload(weight + first + i)));
            }
            bound[s] += vsum(caught);
        }
    }
}
