classdef Connection < handle
    % One ZeroMQ connection over tcpclient: ZMTP 3.0, without encryption.
    % risd.Publisher and risd.Subscriber are made of it; it is not meant to be used by itself.

    properties (Access = private)
        tcp
        buffer = zeros(1, 0, 'uint8')
        used = 0  % bytes at the start of the buffer that have been taken
    end

    methods
        function self = Connection(host, port, kind, advice)
            % Connect as a socket of this kind, 'PUB' or 'SUB'. Any error ends with the advice.
            if exist('OCTAVE_VERSION', 'builtin')
                pkg('load', 'instrument-control');
            end
            where = sprintf('%s:%d', char(host), port);
            try
                self.tcp = tcpclient(char(host), port, 'Timeout', 10);
            catch
                error('risd:connect', 'nothing answers at %s; %s', where, advice);
            end
            started = tic;
            % The greeting goes in two halves: a peer with keys hangs up on seeing the second.
            write(self.tcp, uint8([255, zeros(1, 8), 127, 3]));
            if ~self.await(64, started, 10) || self.buffer(1) ~= 255
                error('risd:connect', '%s does not speak ZeroMQ; %s', where, advice);
            elseif ~isequal(char(self.buffer(13:16)), 'NULL')
                error('risd:connect', '%s asks for keys, which this client cannot use', where);
            end
            self.used = 64;
            ready = [5, double('READY'), 11, double('Socket-Type'), 0, 0, 0, 3, double(kind)];
            write(self.tcp, uint8([0, double('NULL'), zeros(1, 48), 4, numel(ready), ready]));
            peer = char(self.frame(started, 10));
            if isempty(peer) || ~isempty(strfind(peer, kind))
                error('risd:connect', '%s is the wrong kind of socket; %s', where, advice);
            end
        end

        function send(self, varargin)
            % Send one message, whose parts are rows of bytes.
            parts = varargin;
            for i = 1:numel(parts)
                flags = uint8(2 + (i < numel(parts)));  % a long size, and whether more follow
                count = fliplr(typecast(uint64(numel(parts{i})), 'uint8'));
                parts{i} = [flags, count, uint8(parts{i})];
            end
            write(self.tcp, [parts{:}]);
        end

        function body = frame(self, started, timeout)
            % Return the next frame, or [] at the timeout. One that is half there is kept.
            body = [];
            if ~self.await(2, started, timeout)
                return
            end
            head = 2 + 7 * (bitand(self.buffer(self.used + 1), 2) > 0);
            if ~self.await(head, started, timeout)
                return
            end
            count = double(self.buffer(self.used + (2:head))) * 256 .^ (head - 2:-1:0)';
            if self.await(head + count, started, timeout)
                body = self.buffer(self.used + head + (1:count));
                self.used = self.used + head + count;
            end
        end
    end

    methods (Access = private)
        function there = await(self, count, started, timeout)
            % Wait until the buffer has so many bytes that have not been taken.
            there = true;
            while numel(self.buffer) - self.used < count
                waiting = self.tcp.NumBytesAvailable;
                if waiting > 0
                    fresh = uint8(read(self.tcp, waiting));
                    self.buffer = [self.buffer(self.used + 1:end), fresh(:)'];
                    self.used = 0;
                elseif toc(started) >= timeout
                    there = false;
                    return
                else
                    pause(0.001);
                end
            end
        end
    end
end
