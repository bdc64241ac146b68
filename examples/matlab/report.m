function decision = report(host, csi_port, decisions_port)
    % Report a random channel to `risd run --config risd.toml`, and show what comes of it.
    if nargin == 0
        [host, csi_port, decisions_port] = deal('127.0.0.1', 5556, 5557);
    end
    subscriber = risd.Subscriber(host, decisions_port);
    publisher = risd.Publisher(host, csi_port);

    [N, M, K] = deal(64, 4, 2);  % elements, antennas and users
    link = @(rows, columns) complex(randn(rows, columns), randn(rows, columns));
    [G, h_r, h_d] = deal(1e-3 * link(N, M), 1e-3 * link(N, K), 1e-6 * link(M, K));

    decision = [];
    while isempty(decision)
        publisher.send('G', G, 'h_r', h_r, 'h_d', h_d);
        decision = subscriber.receive(1);
    end

    phi = 1 - 2 * decision.states.wall;  % one bit: the states 0 and 1 reflect with 1 and -1
    received = abs((h_r' * diag(phi) * G + h_d') * decision.W) .^ 2;
    signal = diag(received);
    rates = log2(1 + signal ./ (sum(received, 2) - signal + 1e-11));
    fprintf('The daemon expects %.3f bit/s/Hz, and the users get %.3f\n', ...
            decision.sum_rate, sum(rates));
end
