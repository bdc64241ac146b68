classdef Subscriber < handle
    % Receives a daemon's decisions, as structs whose fields are the message's keys.
    %
    %   subscriber = risd.Subscriber('127.0.0.1', 5557);
    %   decision = subscriber.receive(1);            % [] if none came within a second
    %   decision = subscriber.receive(1, 'newest');  % skips those that have been replaced

    properties (Access = private)
        connection
    end

    methods
        function self = Subscriber(host, port)
            if nargin < 1, host = '127.0.0.1'; end
            if nargin < 2, port = 5557; end
            advice = 'give the port of the daemon''s decisions.endpoint';
            self.connection = risd.Connection(host, port, 'SUB', advice);
            self.connection.send([1, double('decision')]);
        end

        function decision = receive(self, timeout, choice)
            if nargin < 2, timeout = Inf; end
            newest = nargin > 2;
            if newest && ~strcmp(choice, 'newest')
                error('risd:keys', 'the only option is ''newest''');
            end
            started = tic;
            payload = [];
            while newest || isempty(payload)
                frame = self.connection.frame(started, timeout);
                if isempty(frame)
                    break
                elseif ~isequal(frame, uint8('decision'))
                    payload = frame;
                    timeout = 0;
                end
            end
            decision = [];
            if ~isempty(payload)
                decision = decode(payload);
            end
        end
    end
end

function decision = decode(payload)
    if payload(1) == '{'
        decision = jsondecode(native2unicode(payload, 'UTF-8'));
    else
        decision = risd.unpack(payload);
    end
    if decision.version ~= 1
        error('risd:version', 'the daemon speaks version %d, and this client 1', decision.version);
    end
    if isfield(decision, 'W')
        decision.W = complex_array(decision.W);
    end
    if isfield(decision, 'schedule')
        decision.schedule.W = complex_array(decision.schedule.W);
    end
end

function values = complex_array(array)
    if isfield(array, 're')
        values = complex(array.re, array.im);
        return
    end
    kinds = {'double', 'single'};
    parts = double(typecast(array.data, kinds{1 + strcmp(array.dtype, '<c8')}));
    in_c_order = reshape(complex(parts(1:2:end), parts(2:2:end)), flipud(array.shape)');
    values = permute(in_c_order, numel(array.shape):-1:1);
end
