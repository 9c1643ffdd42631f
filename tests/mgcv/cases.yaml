# The models of reference.R as specs. A term is named after its covariate, which is how its p-value is found.
linear: {response: y, mu: {x: {linear: x}, z: {linear: z}, u: {linear: u}, idle: {linear: idle}}}
linear_by_number: {response: y_by, mu: {main: {linear: v}, product: {linear: x, by: v}}}
linear_by_factor: {response: y_by, mu: {main: {factor: g}, slopes: {linear: z, by: g}}}
factor: {response: y, mu: {g: &g {factor: g}, h: {factor: h}, x: &x {smooth: x}}}
factor_interaction: {response: y, mu: {g_main: *g, h_main: {factor: h}, g_h: {factor: [g, h]}, x: *x}}
offset: {response: y_rate, family: poisson, mu: {exposure: {offset: log(v)}, x: *x, z: &z {smooth: z}}}
weights_gaussian: {response: y, weights: w, mu: &gxz {g: *g, x: *x, z: *z}}
weights_poisson: {response: y_count, family: poisson, weights: trials, mu: *gxz}
random_intercept: {response: y_site, mu: {x: *x, site: &site {random: site}}}
random_slope: &slopes {response: y_site, mu: {x: *x, v: {linear: v}, site: *site, site_v: {random: site, slope: v}}}
random_weak: {response: y_count, family: poisson, mu: {g: *g, x: *x, site: *site}}
thin_plate: {response: y, mu: *gxz}
thin_plate_weak: {response: y, mu: {g: *g, h: {factor: h}, x: *x, z: *z, u: &u {smooth: u}, idle: {smooth: idle}}}
thin_plate_2d: {response: y_surface, mu: {x_z: {smooth: [x, z]}}}
thin_plate_2d_unit: {response: y_surface, mu: {x_z: {smooth: [x, z]}}}
cubic: {response: y, mu: {g: *g, x: {smooth: x, basis: cubic}, z: {smooth: z, basis: cubic, k: 6}}}
pspline: {response: y, mu: {g: *g, x: {smooth: x, basis: pspline, k: 15}, z: {smooth: z, basis: pspline}}}
cyclic: {response: y, mu: {g: *g, x: {smooth: x, basis: cyclic}}}
cyclic_period: {response: y, mu: {g: *g, x: {smooth: x, basis: cyclic, k: 12, period: [0, 1]}}}
adaptive: {response: y_peak, mu: {x: {smooth: x, basis: adaptive, k: 30}}}
tensor: {response: y_surface, mu: {x_z: {tensor: [x, z]}}}
tensor_margins: {response: y_surface, mu: {x_z: {tensor: [x, z], basis: [thin_plate, pspline], k: [6, 7]}}}
tensor_interaction: {response: y_surface, mu: {x: *x, z: *z, x_z: {tensor: [x, z], interaction_only: true}}}
by_number: {response: y_by, mu: {g: *g, x_v: {smooth: x, by: v}}}
by_factor: {response: y_by, mu: {g: *g, x_v: {smooth: x, by: v}, curves: {smooth: z, by: g}}}
shrink:
  response: y
  mu:
    g: *g
    x: {smooth: x, shrink: true}
    z: {smooth: z, shrink: true}
    u: {smooth: u, shrink: true}
    idle: {smooth: idle, shrink: true}
shrink_cubic:
  response: y
  mu:
    g: *g
    x: {smooth: x, basis: cubic, shrink: true}
    z: {smooth: z, basis: cubic, shrink: true}
    idle: {smooth: idle, basis: cubic, shrink: true}
shrink_2d: {response: y_surface, mu: {x_z: {smooth: [x, z], shrink: true}}}
shrink_tensor: {response: y_surface, mu: {x_z: {tensor: [x, z], shrink: true}}}
fixed_lambda: {response: y_count, family: poisson, mu: {g: *g, x: {smooth: x, lambda: to match the e.d.f.}}}
unpenalised: {response: y_count, family: poisson, mu: {g: *g, x: {smooth: x, k: 6, lambda: 0}}}
distributed_lag: {response: y_lag, mu: {value_lag: {distributed_lag: "lag_*"}}}

gaussian_log: {response: y_positive, family: {name: gaussian, links: {mu: log}}, mu: &xz {x: *x, z: *z}}
gaulss: {response: y_scale, mu: *xz, sigma: {u: *u}}
gaulss_constant: {response: y, mu: *gxz}
gaulss_random_slope: *slopes
shash: {response: y_shash, family: shash, mu: *xz, sigma: {u: *u}, epsilon: {z: {linear: z}}}
scat: {response: y_t, family: student_t, mu: *xz}
gamma: {response: y_gamma, family: gamma, mu: *xz}
gamma_inverse: {response: y_gamma, family: {name: gamma, links: {mu: inverse}}, mu: *xz}
gammals: {response: y_gamma_scale, family: gamma, mu: *xz, phi: {u: *u}}
betar: {response: y_beta, family: beta, mu: *xz}
poisson: {response: y_count, family: poisson, mu: *gxz}
poisson_sqrt: {response: y_count, family: {name: poisson, links: {mu: sqrt}}, mu: *gxz}
binary: {response: y_binary, family: binomial, mu: *xz}
binomial_logit: {response: y_binomial, family: {name: binomial, trials: trials}, mu: *xz}
binomial_probit: {response: y_binomial, family: {name: binomial, trials: trials, links: {mu: probit}}, mu: *xz}
binomial_cloglog: {response: y_binomial, family: {name: binomial, trials: trials, links: {mu: cloglog}}, mu: *xz}
binomial_cauchit: {response: y_binomial, family: {name: binomial, trials: trials, links: {mu: cauchit}}, mu: *xz}
nb: {response: y_nb, family: negative_binomial, mu: *xz}
ziplss: {response: y_hurdle, family: hurdle_poisson, mu: *xz, pi: {u: *u}}
multinom: {response: y_class, family: multinomial, "1": *xz, "2": {u: *u}}
tw: {response: y_tweedie, family: tweedie, mu: *xz}
twlss: {response: y_tweedie, family: tweedie, mu: *xz, phi: {u: {linear: u}}}
gevlss: {response: y_gev, family: gev, mu: *xz, sigma: {u: *u}}
gumbls: {response: y_gumbel, family: gumbel, mu: *xz, sigma: {u: *u}}
