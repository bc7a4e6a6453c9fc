#include "core/rules.h"

#include <math.h>

rr_rules rr_rule;

static double legendre(int degree, double x)
{
    double before = 0, now = 1;
    for (int k = 0; k < degree; k++) {
        double next = ((2 * k + 1) * x * now - k * before) / (k + 1);
        before = now;
        now = next;
    }
    return now;
}

static void gauss_legendre(int count, double *node, double *weight)
{
    for (int j = 0; j < count; j++) {
        double x = -cos(acos(-1.0) * (j + 0.75) / (count + 0.5)), slope = 1;
        for (int step = 0; step < 8; step++) {
            slope = count * (legendre(count - 1, x) - x * legendre(count, x)) / (1 - x * x);
            x -= legendre(count, x) / slope;
        }
        node[j] = (1 + x) / 2;
        weight[j] = 1 / ((1 - x * x) * slope * slope);
    }
}

static double lagrange(const double *node, int j, double x)
{
    double value = 1;
    for (int k = 0; k < RR_NODES; k++)
        if (k != j)
            value *= (x - node[k]) / (node[j] - node[k]);
    return value;
}

void make_rules(rr_rules *rule)
{
    gauss_legendre(RR_NODES, rule->node, rule->weight);
    gauss_legendre(RR_SURVIVAL_NODES, rule->survival_node, rule->survival_weight);
    gauss_legendre(RR_FEW_NODES, rule->few_node, rule->few_weight);
    for (int j = 0; j < RR_NODES; j++) {
        double x = rule->node[j];
        rule->barycentric[j] = (j % 2 ? -1 : 1) * sqrt(x * (1 - x) * rule->weight[j]);
        for (int k = 0; k < RR_TAIL; k++)
            rule->tail[k][j] = legendre(RR_NODES - 1 - k, 2 * x - 1);
        for (int half = 0; half < 2; half++) {
            rule->end[half][j] = lagrange(rule->node, j, half);
            for (int k = 0; k < RR_NODES; k++)
                rule->halve[half][j][k] = lagrange(rule->node, j, (half + rule->node[k]) / 2);
        }
    }
}

void interpolation_shares(double place, double *shares)
{
    double total = 0;
    for (int j = 0; j < RR_NODES; j++) {
        const double gap = place - rr_rule.node[j];
        total += shares[j] = rr_rule.barycentric[j] / (gap == 0 ? 1e-30 : gap);
    }
    total = 1 / total;
    for (int j = 0; j < RR_NODES; j++)
        shares[j] *= total;
}
