classdef Publisher < handle
    % Sends channel reports or measurements to a daemon that has csi.bind = true.
    %
    %   publisher = risd.Publisher('127.0.0.1', 5556);
    %   seq = publisher.send('G', G, 'h_r', h_r, 'h_d', h_d);
    %   publisher.send_measurement(decision.pattern, 'power_db', -41.5);

    properties (Access = private)
        connection
        seq = 0
    end

    methods
        function self = Publisher(host, port)
            if nargin < 1, host = '127.0.0.1'; end
            if nargin < 2, port = 5556; end
            advice = 'the daemon needs csi.bind = true, and this port in csi.endpoints';
            self.connection = risd.Connection(host, port, 'PUB', advice);
        end

        function seq = send(self, varargin)
            % Send a report, given as the message's keys and their values, and return its seq.
            seq = self.seq;
            links = struct('G', 2, 'h_r', 2, 'cascade', 3, 'h_d', 2);
            others = {'users', 'weights', 'tx_power_dbm', 'noise_dbm', 'time', 'sampled_at'};
            body = fill(struct('version', 1, 'seq', seq), varargin, links, others);
            self.connection.send('csi', risd.pack(body));
            self.seq = seq + 1;
        end

        function send_measurement(self, pattern, varargin)
            % Send what was measured under a decision's pattern: 'E', K by M or S by K by M, or
            % 'power_db'. With 'time', the pattern may be []. MATLAB drops a last axis of size 1,
            % so a wideband E needs two or more antennas.
            others = {'pattern', 'power_db', 'users', 'sampled_at', 'time'};
            pairs = [{'pattern', pattern}, varargin];
            body = fill(struct('version', 1), pairs, struct('E', 2), others);
            self.connection.send('measurement', risd.pack(body));
        end
    end
end

function body = fill(body, pairs, links, others)
    % Add the keys to a message. `links` gives the number of axes of each complex array.
    keys = cellfun(@char, pairs(1:2:end), 'UniformOutput', false);
    values = pairs(2:2:end);
    known = [fieldnames(links)', others];
    if numel(keys) ~= numel(values) || ~all(ismember(keys, known))
        error('risd:keys', 'give pairs of a key and its value: %s', strjoin(known, ', '));
    end
    % MATLAB drops last axes of size 1, so one wideband link has to speak for the others.
    wideband = false;
    for i = find(isfield(links, keys))
        wideband = wideband || ndims(values{i}) > links.(keys{i});
    end
    for i = find(~cellfun(@isempty, values))
        value = values{i};
        if isfield(links, keys{i})
            value = complex_array(value, links.(keys{i}) + wideband);
        elseif ischar(value) || isstring(value)
            value = cellstr(value);
        elseif isnumeric(value) && ismember(keys{i}, {'users', 'weights', 'power_db'})
            value = num2cell(value);
        end
        body.(keys{i}) = value;
    end
end

function array = complex_array(values, rank)
    shape = size(values);
    shape(end + 1:rank) = 1;
    in_c_order = reshape(permute(double(full(values)), numel(shape):-1:1), 1, []);
    data = typecast(reshape([real(in_c_order); imag(in_c_order)], 1, []), 'uint8');
    array = struct('shape', {num2cell(shape)}, 'dtype', '<c16', 'data', data);
end
