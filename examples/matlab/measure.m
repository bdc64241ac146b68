function gain_db = measure(host, csi_port, decisions_port)
    % Play a power meter for a daemon in power mode, until it has found a pattern.
    if nargin == 0
        [host, csi_port, decisions_port] = deal('127.0.0.1', 5556, 5557);
    end
    subscriber = risd.Subscriber(host, decisions_port);
    publisher = risd.Publisher(host, csi_port);

    % Your instrument goes here. This one sums a random path by way of each element.
    paths = 1e-3 * exp(2i * pi * rand(1, 64));
    read_power = @(states) 20 * log10(abs(paths * (1 - 2 * states)));

    decision = subscriber.receive(Inf, 'newest');
    while strcmp(decision.phase, 'probing')
        publisher.send_measurement(decision.pattern, 'power_db', read_power(decision.states.wall));
        decision = subscriber.receive(Inf, 'newest');
    end
    gain_db = read_power(decision.states.wall) - 20 * log10(norm(paths));
    fprintf('The pattern gives %.1f dB over a random one\n', gain_db);
end
