function time_toolbox(folder)
  % Time the Equation-Free Toolbox's right-hand side for the problem in folder/problem.mat.
  given = load(fullfile(folder, 'problem.mat'));
  warning('off', 'Octave:possible-matlab-short-circuit');
  addpath(fullfile(given.toolbox, 'Patch'));
  design = configPatches2(@ginzburg_landau, [0, 2 * pi], 'periodic', ...
                          given.patches, given.order, given.dx, given.points);
  design.alpha = given.alpha;
  design.scale = 1 / given.dx^2;
  state = given.u(:);
  rate = patchSys2(0, state, design);
  seconds = Inf;
  calls = 0;
  began = tic;
  while calls < 3 || toc(began) < given.seconds
    call = tic;
    rate = patchSys2(0, state, design);
    seconds = min(seconds, toc(call));
    calls = calls + 1;
  end
  release = version();
  save('-v6', fullfile(folder, 'result.mat'), 'rate', 'seconds', 'release');
end

function rate = ginzburg_landau(t, u, design)
  n = size(u, 1);
  in = 2:n - 1;
  c = u(in, in, :);
  around = u(1:n - 2, in, :) + u(3:n, in, :) + u(in, 1:n - 2, :) + u(in, 3:n, :);
  rate = zeros(size(u));
  rate(in, in, :) = design.scale * (around - 4 * c) + design.alpha * c .* (1 - c .* c);
end
