% Save channels from MATLAB or Octave so that risd reads them with no option.
%
%     octave examples/save_channels.m
%     risd inspect channels.mat
%     risd solve channels.mat --out results.mat
%
% With the reflection coefficients phi (N x 1), the users of draw t see the K x M channel
%
%     E = h_r(:, :, t)' * diag(phi) * G(:, :, t) + h_d(:, :, t)'
%
% If your model is E = Hr * diag(phi) * G + Hd, then page by page h_r = Hr' and h_d = Hd'.

N = 100;  % elements
M = 4;    % antennas
K = 4;    % users
T = 20;   % draws

% Put your own channels here. These are Rayleigh, each with a mean power gain in dB.
rayleigh = @(rows, columns, gain_db) ...
    10^(gain_db / 20) * complex(randn(rows, columns, T), randn(rows, columns, T)) / sqrt(2);
G = rayleigh(N, M, -60);     % base station to surface
h_r = rayleigh(N, K, -60);   % surface to users
h_d = rayleigh(M, K, -100);  % base station to users; zeros(M, K, T) if that path is blocked

% risd_format declares risd's names and axes, with the draw first. Without it risd could not tell
% the antennas from the users here, as M = K, and would ask.
saved.risd_format = 1;
saved.G = permute(G, [3 1 2]);
saved.h_r = permute(h_r, [3 1 2]);
saved.h_d = permute(h_d, [3 1 2]);
save('-v7', 'channels.mat', '-struct', 'saved');
fprintf('Saved %d draws in channels.mat\n', T);
